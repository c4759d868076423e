"""The error that users can mend, and helpers to word it."""

import difflib
from collections.abc import Iterable


class InvalidInputError(ValueError):
    """The input or the call is wrong. The message names the place, the cause and the way out."""


def suggestion(word: str, known: Iterable[str], *, always: bool = False) -> str:
    """Return " Did you mean 'x'?" for the known word nearest to this one, if one is near."""
    by_folded = {name.casefold(): name for name in known}
    nearest = difflib.get_close_matches(word.casefold(), by_folded, 1, 0 if always else 0.6)
    return f" Did you mean {by_folded[nearest[0]]!r}?" if nearest else ""
