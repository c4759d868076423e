"""The search that tries every set."""

import itertools
import math

import numpy as np

from gaugeplan_core.array_types import Indices
from gaugeplan_core.errors import InvalidInputError
from gaugeplan_optimizer.criterion.accuracy import Criterion
from gaugeplan_optimizer.criterion.incumbent import Incumbent
from gaugeplan_optimizer.execution.progress import KeepGoing

MOST_SETS = 5_000_000
_BATCH = 4096


def check_size(site_count: int, counts: range) -> None:
    if any(
        total > MOST_SETS
        for total in itertools.accumulate(math.comb(site_count, n) for n in counts)
    ):
        raise InvalidInputError(
            f"{site_count:,} candidates make too many sets for the exhaustive method, which tries "
            f"at most {MOST_SETS:,}. Ask for fewer loggers, list fewer candidates, or use the "
            "default method."
        )


def best_of_all(criterion: Criterion, start: Indices, keep_going: KeepGoing) -> Indices:
    """Return the best set of as many sites as `start`, or the best so far if stopped."""
    best, loggers = Incumbent(criterion, start), len(start)
    sets = itertools.combinations(range(criterion.site_count), loggers)
    row = np.dtype((np.intp, (loggers,)))
    while len(batch := np.fromiter(itertools.islice(sets, _BATCH), row)) and keep_going():
        best.offer(batch.astype(np.intp))
    return best.sites
