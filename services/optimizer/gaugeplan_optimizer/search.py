"""From a study and its sensitivities to designs with their bounds."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from gaugeplan_core.arrays import Indices, Response
from gaugeplan_core.errors import counted
from gaugeplan_core.protocols import Progress
from gaugeplan_core.v1.plan_pb2 import Design, Plan
from gaugeplan_core.v1.study_pb2 import Study
from gaugeplan_optimizer import exhaustive
from gaugeplan_optimizer.bounds import prove
from gaugeplan_optimizer.criterion import TIE, Criterion, study_criterion
from gaugeplan_optimizer.curve import Curve, extension_to, greedy_curve, knee, logger_counts
from gaugeplan_optimizer.exchange import exchanged
from gaugeplan_optimizer.uncertainty import standard_deviations

_NODES = 60
_MORE_NODES_IF_RECOMMENDED = 10
# A group is seen if the readings take a tenth off its prior's sd, and leave under a factor of e.
_SEEN_SHARE, _SEEN_SD = 0.9, 1.0


def search(study: Study, response: Response, progress: Progress) -> Plan:
    settings = study.search
    counts = logger_counts(settings.loggers, len(study.sites.candidates))
    if settings.method == "exhaustive":
        exhaustive.check_size(len(study.sites.candidates), counts)
    criterion = study_criterion(study, response)
    curve = greedy_curve(criterion, counts, lambda: progress("Searching", 0, len(counts)))
    bounds = {}
    if settings.method == "exhaustive":
        for done, loggers in enumerate(counts):
            poll = partial(progress, "Searching", done, len(counts))
            curve[loggers] = exhaustive.best_of_all(criterion, curve[loggers], poll)
            bounds[loggers] = criterion.exact_value(curve[loggers])
    progress("Searching", len(counts), len(counts))
    if settings.target and not settings.loggers:
        poll = partial(progress, "Adding loggers to reach the target", 0, 0)
        if _accuracy(criterion, curve[counts[-1]]) < settings.target:
            curve |= extension_to(criterion, curve[counts[-1]], settings.target, poll)

    plan = Plan(recommended=_recommended(study, criterion, curve))
    for done, (loggers, sites) in enumerate(sorted(curve.items())):
        if loggers not in bounds:
            nodes = _NODES * (_MORE_NODES_IF_RECOMMENDED if loggers == plan.recommended else 1)
            poll = partial(progress, "Proving", done, len(curve))
            poll()
            bounds[loggers] = prove(criterion, sites, nodes, poll).bound
        plan.designs.append(_design(study, response, criterion, sites, bounds[loggers]))
    progress("Proving", len(curve), len(curve))
    if (best := plan.designs[-1]).accuracy < settings.target:
        plan.warnings.append(
            f"The target of {settings.target:g} is not reached: {counted(best.loggers, 'logger')} "
            f"give {best.accuracy:.3f}. Allow more loggers, or lower the target."
        )
    return plan


def score(study: Study, response: Response, names: Sequence[str]) -> Design:
    criterion = study_criterion(study, response)
    wanted = set(names)
    sites = np.flatnonzero([name in wanted for name in study.sites.candidates])
    # The better the set that a proof starts from, the more it can rule out.
    nodes = _NODES * _MORE_NODES_IF_RECOMMENDED
    proof = prove(criterion, exchanged(criterion, sites), nodes, lambda: None)
    return _design(study, response, criterion, sites, proof.bound)


def _accuracy(criterion: Criterion, sites: Indices) -> float:
    return criterion.accuracy(criterion.exact_value(sites))


def _recommended(study: Study, criterion: Criterion, curve: Curve) -> int:
    counts = sorted(curve)
    accuracies = [_accuracy(criterion, curve[loggers]) for loggers in counts]
    if not study.search.HasField("target"):
        return knee(counts, accuracies)
    enough = (
        n for n, accuracy in zip(counts, accuracies, strict=True) if accuracy >= study.search.target
    )
    return next(enough, counts[-1])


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
        seen = bool(sd < min(_SEEN_SHARE * group.prior_sd, _SEEN_SD))
        design.parameters.add(group=group.name, sd=sd, seen=seen)
    return design
