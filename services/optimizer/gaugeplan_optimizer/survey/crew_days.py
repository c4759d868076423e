"""Shares a survey's visits among crew days: short routes, and the most valuable days first."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from gaugeplan_core.array_types import Floats, Indices
from gaugeplan_optimizer.survey.criterion import SurveyCriterion

# Routes that are 10% longer are worth errors that are 2% smaller on the evenings along the way.
_ROUTE_WEIGHT = 0.2
_MOST_SWAPS_TRIED = 400


def crew_days(criterion: SurveyCriterion, visits: Indices, most_a_day: int) -> list[Indices]:
    """Return each day's visits, in the order of its route."""
    distance_m = criterion.problem.distance_m[np.ix_(visits[:, 0], visits[:, 0])]
    tour = _route(distance_m, range(len(visits)))
    left = [part.tolist() for part in np.array_split(tour, math.ceil(len(tour) / most_a_day))]

    def in_order(left: list[list[int]]) -> list[list[int]]:
        days: list[list[int]] = []
        while left:
            done = [*itertools.chain(*days)]
            days.append(min(left, key=lambda day: criterion.error(visits[done + day])))
            left = [day for day in left if day is not days[-1]]
        return days

    def cost(days: list[list[int]], first: int) -> float:
        """A swap between a day and the next changes the error on one evening alone."""
        evening = criterion.error(visits[[*itertools.chain(*days[: first + 1])]])
        walked_m = sum(route_m(distance_m, day) for day in days)
        return math.log(evening) / (len(days) - 1) + _ROUTE_WEIGHT * math.log(walked_m + 1)

    days = in_order(left)
    swaps = [
        (first, here, there)
        for first, (day, following) in enumerate(itertools.pairwise(days))
        for here, there in itertools.product(range(len(day)), range(len(following)))
    ]
    for first, here, there in (swaps * 3)[:_MOST_SWAPS_TRIED]:
        day, following = [*days[first]], [*days[first + 1]]
        day[here], following[there] = following[there], day[here]
        swapped = [*days]
        swapped[first : first + 2] = _route(distance_m, day), _route(distance_m, following)
        if cost(swapped, first) < cost(days, first) - 1e-9:
            days = swapped
    return [visits[_route(distance_m, day)] for day in in_order(days)]


def route_m(distance_m: Floats, stops: Sequence[int]) -> float:
    return float(sum(distance_m[leg] for leg in itertools.pairwise(stops)))


def _route(distance_m: Floats, stops: Sequence[int]) -> list[int]:
    """Go to the nearest stop from the most remote one, then undo the crossings (2-opt)."""
    left = sorted(stops)
    route = [left.pop(int(distance_m[np.ix_(left, left)].sum(axis=1).argmax()))]
    while left:
        route.append(left.pop(int(distance_m[route[-1], left].argmin())))

    def leg_m(start: int, end: int) -> float:
        return distance_m[route[start], route[end]] if start >= 0 and end < len(route) else 0.0

    is_shorter = True
    while is_shorter:
        is_shorter = False
        for first, last in itertools.combinations(range(len(route)), 2):
            now_m = leg_m(first - 1, first) + leg_m(last, last + 1)
            if leg_m(first - 1, last) + leg_m(first, last + 1) < now_m - 1e-6:
                route[first : last + 1], is_shorter = route[first : last + 1][::-1], True
    return route
