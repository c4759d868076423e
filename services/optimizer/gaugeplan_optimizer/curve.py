"""The curve of accuracy against the number of loggers, and where on it to stop."""

from collections.abc import Callable, Sequence

import numpy as np

from gaugeplan_core.arrays import Indices
from gaugeplan_core.errors import InvalidInputError
from gaugeplan_core.study import DEFAULT_MOST_LOGGERS, logger_range
from gaugeplan_optimizer.criterion import Criterion
from gaugeplan_optimizer.exchange import exchanged, grown, shrunk

MOST_LOGGERS = 1000

# The sites chosen for each number of loggers.
Curve = dict[int, Indices]


def logger_counts(loggers: str, site_count: int) -> range:
    """Return the counts that the study asks for, as far as there are candidates."""
    asked = logger_range(loggers) or range(1, DEFAULT_MOST_LOGGERS + 1)
    counts = range(asked.start, min(asked.stop, site_count + 1))
    if not counts:
        raise InvalidInputError(
            f"loggers is {loggers!r}, but there are only {site_count:,} candidates: ask for fewer."
        )
    if counts[-1] > MOST_LOGGERS:
        raise InvalidInputError(f"loggers is {loggers!r}: the limit is {MOST_LOGGERS:,}.")
    return counts


def greedy_curve(criterion: Criterion, counts: range, poll: Callable[[], object]) -> Curve:
    """Grow each set from the one before and exchange, so that the curve never falls."""
    curve, sites = {}, np.empty(0, np.intp)
    for loggers in counts:
        sites = curve[loggers] = exchanged(criterion, grown(criterion, sites, loggers))
        poll()
    return curve


def extension_to(
    criterion: Criterion, sites: Indices, target: float, poll: Callable[[], object]
) -> Curve:
    """Go on from these sites to the fewest that reach the target, and the best of one fewer."""

    def reaches(sites: Indices) -> bool:
        poll()
        return criterion.accuracy(criterion.exact_value(sites)) >= target

    fewest = len(sites)
    while not reaches(sites) and len(sites) < min(criterion.site_count, MOST_LOGGERS):
        sites = grown(criterion, sites, len(sites) + 1)
    enough = short = exchanged(criterion, sites)
    while len(short) > fewest and reaches(short):
        enough, short = short, exchanged(criterion, shrunk(criterion, short, len(short) - 1))
    return {len(sites): sites for sites in (short, enough) if len(sites) > fewest}


def knee(counts: Sequence[int], accuracies: Sequence[float]) -> int:
    """Return the count farthest above the chord between the curve's ends, else the last one."""
    chord = np.interp(counts, [counts[0], counts[-1]], [accuracies[0], accuracies[-1]])
    above = np.subtract(accuracies, chord)
    return counts[int(above.argmax())] if above.max() > 1e-12 else counts[-1]
