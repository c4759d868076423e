"""The fewest sites that meet an absolute target, and how few it could at best be."""

from dataclasses import dataclass, replace

import numpy as np

from gaugeplan_core.array_types import Floats, Indices
from gaugeplan_optimizer.criterion.accuracy import TIE
from gaugeplan_optimizer.criterion.gains import others
from gaugeplan_optimizer.criterion.matrices import gram
from gaugeplan_optimizer.execution.progress import KeepGoing
from gaugeplan_optimizer.precision.target import PrecisionTarget

_SHORTLIST = 96
_REWEIGHTINGS = 6
_RELAXATION_STEPS = 80
_DEEPEST_TREE = 50
_MARGIN = 1 - 1e-7  # a cut rules a set out only if it fails by more than round-off
# Work is counted in numbers, and a call counts for some too.
_NUMBERS_PER_CALL = 30_000
_SWAP_NUMBERS_PER_NODE = 15_000_000
_TREE_NUMBERS_PER_NODE = 5_000_000


@dataclass(frozen=True, slots=True)
class Fewest:
    sites: Indices  # they meet the target if any set that was found does, and else come nearest
    bound: int  # no fewer meet it


def fewest_sites(
    target: PrecisionTarget, counts: range, nodes: float, keep_going: KeepGoing
) -> Fewest:
    """Search among sets of these sizes, which the budget must allow."""
    local = _LocalSearch(target, _Allowance(max(nodes, 1) * _SWAP_NUMBERS_PER_NODE, keep_going))
    sites = local.fewest(counts)
    if target.is_met(sites[:0]):
        return Fewest(np.sort(sites), 0)
    enough = len(sites) if target.is_met(sites) else counts.stop
    bound = _relaxed_bound(target, enough, keep_going)
    tree = _Tree(target, _Allowance(nodes * _TREE_NUMBERS_PER_NODE, keep_going))
    for size in range(max(bound, counts.start), min(enough, _DEEPEST_TREE)):
        if (found := tree.find(size)) is not None:
            return Fewest(np.sort(found), bound)
        if tree.gave_up:
            break
        if size == bound or target.budget.unlimited:  # or a smaller set may be too dear to grow
            bound = size + 1
    return Fewest(np.sort(sites), bound)


class _Allowance:
    def __init__(self, numbers: float, keep_going: KeepGoing) -> None:
        self._left, self.keep_going = numbers, keep_going

    def take(self, numbers: int) -> bool:
        self._left -= numbers + _NUMBERS_PER_CALL
        return self._left >= 0 and self.keep_going()


class _LocalSearch:
    """Adds, drops and swaps for the least shortfall. A group that stays short counts for more."""

    def __init__(self, target: PrecisionTarget, allowance: _Allowance) -> None:
        self._target, self._allowance = target, allowance
        self._weights = np.ones(len(target.wanted))

    def fewest(self, counts: range) -> Indices:
        target = self._target
        best = self._mended(self._grown(counts, for_money=False))
        if not target.is_met(best) and target.budget.binds(counts[-1]):
            rival = self._mended(self._grown(counts, for_money=True))
            best = min(best, rival, key=lambda sites: target.variances(sites).max())
        while target.is_met(best) and len(best) > counts[0] and self._allowance.keep_going():
            without = [np.delete(best, place) for place in range(len(best))]
            information = target.information(best) - gram(target.blocks[best])
            variances = np.linalg.inv(information).diagonal(axis1=1, axis2=2)[:, target.wanted]
            fewer = self._mended(without[self._shortfall(np.abs(variances)).argmin()])
            if not target.is_met(fewer):
                break
            best = fewer
        return best

    def _shortfall(self, variances: Floats) -> Floats:
        # The second term makes room in the groups that are only just met.
        terms = np.log(np.maximum(variances, 1)) + 0.01 * np.minimum(variances, 1) ** 2
        return np.asarray(terms @ self._weights)

    def _grown(self, counts: range, *, for_money: bool) -> Indices:
        target, sites = self._target, np.empty(0, np.intp)
        while len(sites) < counts[0] or (
            len(sites) < counts[-1] and not target.is_met(sites) and self._allowance.keep_going()
        ):
            free = others(len(target.blocks), sites)
            free = target.budget.additions(sites, free, max(len(sites) + 1, counts[0]))
            if not len(free):
                break
            costs = target.budget.costs[free] + TIE if for_money else np.ones(len(free))
            sites = np.append(sites, self._best_addition(sites, free, costs)[0])
        return sites

    def _best_addition(self, sites: Indices, free: Indices, costs: Floats) -> tuple[int, float]:
        """Return the site that does the most for its cost, and the shortfall with it."""
        information = self._target.information(sites)
        variances, gives, _ = self._target.cuts(information)
        before, at_best = self._shortfall(variances), variances**2 / (variances + gives[free])
        hopeful = np.argsort((self._shortfall(at_best) - before) / costs, kind="stable")[
            :_SHORTLIST
        ]
        after = self._shortfall(self._target.variances_with_each(information, free[hopeful]))
        best = ((after - before) / costs[hopeful]).argmin()
        return int(free[hopeful[best]]), float(after[best])

    def _mended(self, sites: Indices) -> Indices:
        """Swap until the target is met. If it never is, return the set that came nearest."""
        target, nearest = self._target, sites
        self._weights[:] = 1.0
        for _ in range(_REWEIGHTINGS):
            sites = self._swapped(sites)
            nearest = min(nearest, sites, key=lambda sites: target.variances(sites).max())
            if target.is_met(nearest):
                break
            self._weights[target.variances(sites) > 1] *= 3
        return nearest

    def _swapped(self, sites: Indices) -> Indices:
        target, place, idle = self._target, 0, 0
        while (
            idle < len(sites)
            and not target.is_met(sites)
            and self._allowance.take(target.blocks.size)
        ):
            kept = np.delete(sites, place)
            free = target.budget.additions(kept, others(len(target.blocks), sites), len(sites))
            idle += 1
            if len(free):
                trial = np.insert(
                    kept, place, self._best_addition(kept, free, np.ones(len(free)))[0]
                )
                before, after = (self._shortfall(target.variances(s)) for s in (sites, trial))
                if after < before - 1e-6:
                    sites, idle = trial, 0
            place = (place + 1) % len(sites)
        return sites


def _relaxed_bound(target: PrecisionTarget, enough: int, keep_going: KeepGoing) -> int:
    """Spread too few loggers over all sites, and add up the cuts that this gives."""
    bound, count = 1, len(target.blocks)
    shares, weights = np.ones(count), np.ones(len(target.wanted))
    for _ in range(_RELAXATION_STEPS):
        if bound >= enough or not keep_going():
            break
        for _ in range(3):
            shares = np.clip(shares * bound / shares.sum(), 1e-9, 1)
        rows = (target.blocks * np.sqrt(shares)[:, None, None]).reshape(-1, len(target.base))
        variances, gives, needs = target.cuts(target.base + gram(rows))
        weights = np.maximum(weights * variances / (weights * variances).max(), 1e-6)
        shares *= np.sqrt(np.maximum(gives @ weights, 1e-300))
        needs = np.maximum(needs, 0)
        gives = np.minimum(gives, needs)  # no site can do more for a group than all that it needs
        gives, needs = np.column_stack([gives, gives @ weights]), np.append(needs, needs @ weights)
        too_few = np.sort(gives, axis=0)[::-1].cumsum(axis=0) < _MARGIN * needs
        bound = max(bound, 1 + int(too_few.sum(axis=0).max()))
    return min(bound, enough)


class _Tree:
    """Depth-first search through the sets of one size that no cut rules out."""

    def __init__(self, target: PrecisionTarget, allowance: _Allowance) -> None:
        self._target, self._allowance = target, allowance
        self.gave_up = False

    def find(self, size: int) -> Indices | None:
        return self._completed(np.empty(0, np.intp), np.arange(len(self._target.blocks)), size)

    def _completed(self, fixed: Indices, among: Indices, size: int) -> Indices | None:
        target, missing = self._target, size - len(fixed)
        among = target.budget.additions(fixed, among, size)
        self.gave_up |= not self._allowance.take(len(among) * target.blocks[0].size)
        if len(among) < missing or self.gave_up:
            return None
        known = target.information(fixed)
        rest = replace(target, blocks=target.blocks[among], base=known)
        if missing == 1:
            _, gives, needs = rest.cuts(known)
            hopeful = among[(gives >= _MARGIN * needs).all(axis=1)]
            met = hopeful[(target.variances_with_each(known, hopeful) <= 1 / _MARGIN).all(axis=1)]
            return next(filter(target.is_met, (np.append(fixed, site) for site in met)), None)
        spread = known + gram(rest.blocks.reshape(-1, len(known))) * missing / len(among)
        _, gives, needs = rest.cuts(spread)
        most = np.sort(gives, axis=0)[-missing:].sum(axis=0)
        hardest = (needs / np.maximum(most, 1e-300)).argmax()
        order = np.argsort(-gives[:, hardest], kind="stable")
        for first in range(len(among) - missing + 1):
            if gives[order[first : first + missing], hardest].sum() < _MARGIN * needs[hardest]:
                break
            site, later = among[order[first]], among[order[first + 1 :]]
            found = self._completed(np.append(fixed, site), later, size)
            if found is not None or self.gave_up:
                return found
        return None
