"""Tells how far a search has come, and when it must end with what it has."""

import time
from collections.abc import Callable
from dataclasses import dataclass

from gaugeplan_core.protocols import Progress

# Asked between the steps of long work. False means: finish with the best so far. It may also
# raise, to abandon the work.
KeepGoing = Callable[[], bool]

_QUIET_S = 0.05  # between two reports of the same step


def always() -> bool:
    return True


@dataclass(slots=True)
class SearchProgress:
    progress: Progress
    hurry: Callable[[], bool]
    deadline: float  # of `time.monotonic`
    cut_short: bool = False

    def stage(self, name: str, done: int = 0, total: int = 0) -> KeepGoing:
        """Report a step, and return the question to ask while it lasts."""
        self.progress(name, done, total)
        reported = time.monotonic()

        def keep_going() -> bool:
            nonlocal reported
            now = time.monotonic()
            if now - reported > _QUIET_S:
                self.progress(name, done, total)
                reported = now
            self.cut_short = self.cut_short or self.hurry() or now >= self.deadline
            return not self.cut_short

        return keep_going
