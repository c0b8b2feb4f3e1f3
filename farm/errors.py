"""The errors that reach users as plain messages, without a traceback."""

import difflib
from collections.abc import Iterable


class FarmError(Exception):
    """Something went wrong that the message alone explains."""

    exit_status = 1


class InputError(FarmError, ValueError):
    """A grid, table or option is wrong. Nothing was started."""

    exit_status = 2


class StoreError(FarmError):
    """The store is damaged, or cannot be written."""


def suggest(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the nearest of `choices`, or lists them when none is near."""
    known = list(choices)
    folded = {choice.casefold(): choice for choice in known}
    near = difflib.get_close_matches(word.casefold(), folded, n=1)
    if near:
        return f"Did you mean '{folded[near[0]]}'?"
    return f"Choose from: {listing(known, 20)}." if known else "There are none to choose from."


def listing(items: Iterable[object], most: int = 8) -> str:
    """Items joined by commas, cut short after `most`."""
    words = [str(item) for item in items]
    more = f" and {len(words) - most} more" if len(words) > most else ""
    return ", ".join(words[:most]) + more
