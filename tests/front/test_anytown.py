"""The paper's case. The values are from central differences in EPANET and a search of every set."""

import pytest

import gaugeplan
from gaugeplan_core.study.values import METHODS
from support.networks import ANYTOWN, ANYTOWN_STUDY, heads_m

BEST = [
    (0.0598, "90"),
    (0.2933, "90 120"),
    (0.5012, "90 110 120"),
    (0.6366, "40 90 110 120"),
    (0.7143, "40 90 110 120 160"),
    (0.7742, "40 70 90 110 120 160"),
    (0.8139, "40 50 70 90 110 120 160"),
    (0.8494, "40 50 70 90 110 120 160 170"),
]


@pytest.mark.parametrize("method", METHODS)
def test_every_method_finds_the_best_sets_and_they_are_proven(method):
    plan = gaugeplan.design(ANYTOWN_STUDY, method=method, loggers="1-8")

    assert [(round(d.accuracy, 4), " ".join(d.sites)) for d in plan.designs] == BEST
    assert all(d.proven_optimal and d.accuracy_bound == d.accuracy for d in plan.designs)


def test_the_knee_and_the_unseen_risers():
    plan = gaugeplan.design(ANYTOWN_STUDY)

    assert plan.recommended in (4, 5)
    sd = [parameter.sd for parameter in plan.designs[3].parameters]
    assert sd == pytest.approx([0.0092, 0.0073, 4.07, 0.0056, 0.0088], rel=0.01)
    assert plan.warnings == ["The loggers will learn next to nothing about group 'C110'."]


def test_heads_and_sensitivities():
    heads = heads_m(ANYTOWN.read_bytes())
    result = gaugeplan.sensitivities(ANYTOWN_STUDY)

    assert (heads["90"], heads["170"]) == pytest.approx((70.718, 69.726), abs=1e-3)
    for site, expected in {
        "90": [9.787, 0.080, 0.003, 3.819, 0.428],
        "120": [0.033, 19.067, 0.020, 4.137, 24.148],
    }.items():
        row = result.head[result.sites == site, result.loads == f"fire {site}"]
        assert row[0] == pytest.approx(expected, abs=1e-3)


def test_the_second_best_set_scores_as_such():
    designs = [gaugeplan.score(ANYTOWN_STUDY, [site]) for site in range(20, 171, 10)]

    *_, second, first = sorted(designs, key=lambda design: design.accuracy)
    assert (round(second.accuracy, 4), second.proven_optimal) == (0.0580, False)
    assert second.accuracy_bound == pytest.approx(first.accuracy)
    assert first.proven_optimal
