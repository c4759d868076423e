"""From a study and its sensitivities to designs with their bounds."""

from collections.abc import Iterator, Sequence

import numpy as np

from gaugeplan_core.arrays import Indices, Response
from gaugeplan_core.errors import counted
from gaugeplan_core.priors import is_seen
from gaugeplan_core.v1.plan_pb2 import Design, HydrantTest, Plan
from gaugeplan_core.v1.study_pb2 import Study
from gaugeplan_optimizer import exhaustive
from gaugeplan_optimizer.bounds import narrow, prove
from gaugeplan_optimizer.criterion import TIE, Criterion, study_criterion
from gaugeplan_optimizer.curve import better, logger_counts, recommended
from gaugeplan_optimizer.exchange import exchanged
from gaugeplan_optimizer.methods import MORE_NODES_IF_RECOMMENDED, CurveSearch
from gaugeplan_optimizer.pace import Pace
from gaugeplan_optimizer.uncertainty import load_worths, standard_deviations
from gaugeplan_optimizer.workers import Workers


def search(study: Study, response: Response, workers: Workers, pace: Pace) -> Plan:
    settings = study.search
    counts = logger_counts(settings, len(study.sites.candidates))
    if settings.method == "exhaustive":
        exhaustive.check_size(len(study.sites.candidates), counts)
    criterion = study_criterion(study, response)
    start = _candidates(study, settings.start) if settings.start else None
    with workers.holding(criterion, settings.islands) as crew:
        curve, bounds = CurveSearch(crew, criterion, settings, pace).run(counts, start)

    plan = Plan(recommended=recommended(criterion, curve, settings))
    plan.designs.extend(
        _design(study, response, criterion, curve[n], bounds[n]) for n in sorted(curve)
    )
    plan.tests.extend(_test_worths(study, response, curve[plan.recommended]))
    if (best := plan.designs[-1]).accuracy < settings.target:
        plan.warnings.append(
            f"The target of {settings.target:g} is not reached: {counted(best.loggers, 'logger')} "
            f"give {best.accuracy:.3f}. Allow more loggers, or lower the target."
        )
    return plan


def score(study: Study, response: Response, names: Sequence[str], pace: Pace) -> Design:
    criterion, sites = study_criterion(study, response), _candidates(study, names)
    # The better the set that a proof starts from, the more it can rule out.
    good, go_on = better(criterion, sites, exchanged(criterion, sites)), pace.stage("Proving")
    narrowing = narrow(criterion, go_on, sites=good)
    nodes = study.search.nodes * MORE_NODES_IF_RECOMMENDED
    proof = prove(criterion, go_on, sites=good, narrowing=narrowing, nodes=nodes)
    return _design(study, response, criterion, sites, proof.bound)


def _candidates(study: Study, names: Sequence[str]) -> Indices:
    wanted = set(names)
    return np.flatnonzero([name in wanted for name in study.sites.candidates])


def _test_worths(study: Study, response: Response, sites: Indices) -> Iterator[HydrantTest]:
    for load, worth in zip(study.loads, load_worths(study, response, sites), strict=True):
        if load.hydrants:
            yield HydrantTest(load=load.name, adds=worth)


def _design(
    study: Study, response: Response, criterion: Criterion, sites: Indices, bound: float
) -> Design:
    value = criterion.exact_value(sites)
    proven = bound <= value + TIE
    design = Design(
        loggers=len(sites),
        sites=[study.sites.candidates[site] for site in np.sort(sites)],
        accuracy=criterion.accuracy(value),
        accuracy_bound=criterion.accuracy(value if proven else bound),
        proven_optimal=proven,
    )
    for group, sd in zip(study.groups, standard_deviations(study, response, sites), strict=True):
        seen = is_seen(sd, group.prior_sd)
        design.parameters.add(group=group.name, sd=sd, seen=seen)
    return design
