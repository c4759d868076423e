"""The choice of a survey's tests and gauges, against trying every one."""

import itertools

import numpy as np
import pytest

from gaugeplan_core.protocols import no_progress
from gaugeplan_core.study.defaults import with_defaults
from gaugeplan_core.study.priors import percent_for
from gaugeplan_core.v1.study_pb2 import Study
from gaugeplan_optimizer.local import LocalOptimizer
from support.seeds import seeds
from support.surveys import SmallSurvey, visits_of


def chosen(small, search=None, **survey):
    study = with_defaults(Study(survey=survey, search=search))
    return LocalOptimizer().choose_survey(study, small.problem, no_progress)


@pytest.mark.parametrize("seed", seeds(12, quick=range(3)))
@pytest.mark.parametrize("gauges", [1, 2])
def test_the_islands_find_the_best_survey(seed, gauges):
    small = SmallSurvey(seed)

    choice = chosen(small, tests="3", gauges=gauges)

    assert small.error(visits_of(choice)) == pytest.approx(small.least_error(3, gauges))
    assert choice.days[-1].error == pytest.approx(small.error(visits_of(choice)))
    assert all(small.problem.can_stop[test, sites].any() for test, sites in visits_of(choice))


def test_the_curve_falls_towards_the_floor_of_every_test_and_site():
    small = SmallSurvey(0)

    choice = chosen(small, gauges=2)

    errors = [point.error for point in choice.curve]
    assert [point.tests for point in choice.curve] == [*range(1, 8)]
    assert errors == sorted(errors, reverse=True)
    assert errors[0] == pytest.approx(small.least_error(1, 2))
    assert errors[len(visits_of(choice)) - 1] == pytest.approx(choice.days[-1].error)
    assert choice.error_floor == pytest.approx(small.error((t, range(4)) for t in range(7)))
    assert choice.error_floor < errors[-1]


def test_more_gauges_than_sites_read_each_site_once():
    visits = dict(visits_of(chosen(SmallSurvey(0), tests="7", gauges=9)))

    assert [[*visits[0]], [*visits[1]]] == [[0, 1, 2], [0, 1, 2, 3]]


@pytest.mark.parametrize("seed", seeds(6, quick=range(2)))
def test_a_target_gets_the_fewest_tests_that_meet_it(seed):
    small = SmallSurvey(seed)

    choice = chosen(small, gauges=1, within=percent_for(1.001 * small.least_error(3, 1)))

    assert (len(visits_of(choice)), choice.target_reached, choice.warnings) == (3, True, [])


def test_a_target_that_is_missed_or_out_of_reach_is_told():
    small = SmallSurvey(0)

    missed = chosen(small, gauges=1, tests="1-2", within=percent_for(small.least_error(3, 1)))
    beyond = chosen(small, gauges=1, within=0.01)

    assert [(len(visits_of(missed)), missed.target_reached)] == [(2, False)]
    assert [notice.code for notice in missed.notices] == ["survey_target_missed"]
    assert [notice.code for notice in beyond.notices] == ["survey_target_out_of_reach"]
    assert visits_of(beyond) == visits_of(chosen(small, gauges=1))


@pytest.mark.parametrize("seed", seeds(6, quick=range(2)))
def test_days_have_short_routes_and_the_most_valuable_comes_first(seed):
    small = SmallSurvey(seed, tests=20, unknowns=40)

    choice = chosen(small, {"method": "greedy"}, tests="14", tests_per_day=5)

    days = [[(test.test, test.gauges) for test in day.tests] for day in choice.days]
    assert sorted(map(len, days)) == [4, 5, 5]
    assert choice.days[0].error == pytest.approx(min(map(small.error, days)))
    for day in choice.days:
        routes = np.array([*itertools.permutations(test.test for test in day.tests)])
        lengths_m = small.problem.distance_m[routes[:, :-1], routes[:, 1:]].sum(axis=1)
        assert day.route_m == pytest.approx(lengths_m[0])
        assert day.route_m <= 1.1 * lengths_m.min()


def test_a_search_that_runs_out_of_time_still_gives_a_survey_and_says_so():
    choice = chosen(SmallSurvey(0), {"time_limit_s": 0}, tests="3")

    assert len(visits_of(choice)) == 3
    assert [notice.code for notice in choice.notices] == ["survey_cut_short"]
