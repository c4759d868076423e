import itertools
import math
from dataclasses import replace

import numpy as np
import pytest

from gaugeplan_core.protocols import no_progress
from gaugeplan_optimizer.bounds.cluster_tree import ClusterTree
from gaugeplan_optimizer.bounds.proof import narrow, prove
from gaugeplan_optimizer.bounds.relaxation import relax
from gaugeplan_optimizer.bounds.split import _Descent, _Split, split_proof
from gaugeplan_optimizer.bounds.submodular import GainTree, blended_ceiling
from gaugeplan_optimizer.criterion.accuracy import make_criterion, study_criterion
from gaugeplan_optimizer.criterion.budget import Budget
from gaugeplan_optimizer.criterion.incumbent import Incumbent
from gaugeplan_optimizer.execution.progress import always
from gaugeplan_optimizer.local import LocalOptimizer
from support.problems import best_accuracy, field_problem, indices, plain_accuracies
from support.seeds import seeds


def varied_problem(seed, **search):
    rng = np.random.default_rng([seed, 1])
    return field_problem(
        seed,
        sites=int(rng.integers(8, 16)),
        loads=int(rng.integers(1, 5)),
        groups=int(rng.integers(1, 8)),
        existing=int(rng.integers(0, 2)),
        prior_sd=rng.choice([0.03, 0.3, 30, 3 if search.get("robust") else math.inf]),
        **search,
    )


def poor_start(seed):
    """Return a criterion, a random set, and the best accuracy of its size by the definition.

    From seed 60 on there is a budget that the set just fits, and there may be meters and samples.
    """
    options = {"costs": True, "meters": seed % 3, "robust": seed % 2 * 3} if seed >= 60 else {}
    study, response = varied_problem(seed, **options)
    costs = study_criterion(study, response).budget.costs
    sites = np.random.default_rng(seed).choice(len(costs), 2 + seed % 5, replace=False)
    if options:
        study.search.budget = costs[sites].sum()
    return study_criterion(study, response), sites, best_accuracy(study, response, len(sites))


@pytest.mark.parametrize("seed", seeds(40, quick=range(8)))
def test_the_bound_holds_and_a_proof_is_never_wrong(seed):
    search = [{"method": "greedy"}, {}, {"nodes": 0}, {"time_limit_s": 0}][seed % 4]
    study, response = varied_problem(seed, **search)

    for design in LocalOptimizer().search(study, response, no_progress).designs:
        best = best_accuracy(study, response, design.loggers)
        actual = plain_accuracies(study, response, [indices(design)])[0]
        assert design.accuracy == pytest.approx(actual, rel=1e-5)
        assert design.accuracy_bound >= best * (1 - 1e-7)
        assert not design.proven_optimal or actual >= best * (1 - 1e-7)


@pytest.mark.parametrize("seed", range(110))
def test_the_bound_holds_from_a_poor_start_on_any_budget(seed):
    criterion, sites, best = poor_start(seed)

    narrowing = narrow(criterion, always, sites=sites)

    for nodes in (0, 3, 40):
        proof = prove(criterion, always, sites=sites, narrowing=narrowing, nodes=nodes)
        assert criterion.accuracy(proof.bound) >= best * (1 - 1e-7)


@pytest.mark.parametrize("seed", [*range(20), *range(60, 80)])
def test_every_ceiling_lies_over_every_set(seed):
    criterion, sites, _ = poor_start(seed)
    everywhere = np.arange(criterion.site_count)
    sets = np.array(list(itertools.combinations(everywhere, len(sites))))
    sets = sets[criterion.budget.allows(sets)]
    relaxed = relax(criterion, sites)

    blends = [blended_ceiling(criterion, everywhere, relaxed.information, c) for c in (0, 0.1, 3)]
    blends = [blend.within(criterion.budget, len(sites)) for blend in blends]
    for ceiling in (relaxed.ceiling, *blends):
        assert (
            ceiling.constant + ceiling.worth[sets].sum(axis=1)
            >= criterion.exact_values(sets) - 1e-9
        ).all()


@pytest.mark.parametrize("seed", seeds(110, quick=[*range(20), *range(60, 80)]))
def test_the_split_bound_holds(seed):
    criterion, sites, best = poor_start(seed)
    narrowing = replace(narrow(criterion, always, sites=sites), bound=1.0)  # above every set

    bound = split_proof(criterion, always, sites=sites, narrowing=narrowing, goal=0).bound

    assert criterion.accuracy(bound) >= best * (1 - 1e-7)


def test_the_split_bound_is_tight_where_loggers_share_some_directions_and_not_others():
    """Each site sees two groups that all see, as of the trunk mains, and one of ten local ones."""
    rng, readings = np.random.default_rng(0), np.zeros((30, 3, 12))
    readings[:, :2, :2] = 20 * np.eye(2) + rng.normal(size=(30, 2, 2))
    readings[np.arange(30), 2, 2 + np.arange(30) % 10] = rng.uniform(10, 30, 30)
    criterion = make_criterion(readings, np.eye(12), Budget(np.ones(30)))
    sets = np.array(list(itertools.combinations(range(30), 4)))
    sites = sets[criterion.values(sets).argmax()]
    narrowing, best = narrow(criterion, always, sites=sites), criterion.accuracy_of(sites)

    bound = split_proof(criterion, always, sites=sites, narrowing=narrowing, goal=0.01).bound

    assert criterion.accuracy(narrowing.bound) > 1.15 * best
    assert best <= criterion.accuracy(bound) < 1.03 * best


def test_the_split_bound_descends_along_its_true_gradient():
    criterion, sites, _ = poor_start(3)
    touch, rng = criterion.information(sites)[0], np.random.default_rng(0)
    descent = _Descent(criterion, _Split(touch / 4, touch), 2, np.zeros(criterion.site_count), 2.0)
    point = descent._start.ravel() + rng.normal(0, 0.05, descent._start.size)

    differences = [
        (descent._value(point + step)[0] - descent._value(point - step)[0]) / 2e-5
        for step in 1e-5 * np.eye(len(point))
    ]

    assert descent._value(point)[1] == pytest.approx(differences, abs=1e-3)


@pytest.mark.parametrize("seed", range(110))
@pytest.mark.parametrize("kind", ["cluster", "gain"])
def test_each_tree_holds_its_bound_at_every_step_and_ends_at_the_best(kind, seed):
    criterion, sites, best = poor_start(seed)
    incumbent, everywhere = Incumbent(criterion, sites), np.arange(criterion.site_count)
    if kind == "cluster":
        tree = ClusterTree(incumbent, everywhere, relax(criterion, sites).shares, math.inf)
    else:
        tree = GainTree(incumbent, everywhere)

    while best and incumbent.can_lose_to(tree.bound):
        assert criterion.accuracy(tree.bound) >= best * (1 - 1e-7)
        tree.step()

    assert criterion.accuracy(incumbent.value) == pytest.approx(best, rel=1e-5)
