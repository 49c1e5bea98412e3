"""The one error that bad input raises."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """Input that cannot be used. The message names the file, the place and the cause."""


def likely_name(name: str, known: Iterable[str], cutoff: float = 0.7) -> str | None:
    """The known name that `name` is a near miss of, if any."""
    matches = get_close_matches(name.lower(), list(known), n=1, cutoff=cutoff)
    return matches[0] if matches else None


def suggestion(name: str, known: Iterable[str]) -> str:
    """The tail of a message about an unknown name: the likely one, else all of them."""
    known = list(known)
    likely = likely_name(name, known)
    return f'did you mean "{likely}"?' if likely else f"expected one of {', '.join(known)}"


def listing(items: Iterable[object], most: int = 8) -> str:
    """`1, 2, 3 and 9 more`, to keep a message short on a large case."""
    words = [str(item) for item in items]
    rest = f" and {len(words) - most} more" if len(words) > most else ""
    return ", ".join(words[:most]) + rest
