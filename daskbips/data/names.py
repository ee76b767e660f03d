"""Finding columns by name, and suggesting the right one for a misspelling."""

from collections.abc import Iterable, Sequence
from difflib import get_close_matches
from typing import Any


def require_columns(wanted: Iterable[Any], available: Sequence[Any]) -> None:
    """Refuse a column that is absent, naming the closest, or that is present twice."""
    available = list(available)
    for name in wanted:
        if available.count(name) > 1:
            raise ValueError(f"The table has several columns named {name!r}. Rename or drop some.")
        if name not in available:
            raise ValueError(f"The table has no column {name!r}. {closest_names(name, available)}")


def closest_names(name: Any, available: Sequence[Any]) -> str:
    folded = {str(other).casefold(): other for other in available}
    close = get_close_matches(str(name).casefold(), folded, n=3, cutoff=0.5)
    shown = ", ".join(repr(folded[key]) for key in close or list(folded)[:10])
    return f"The {'closest names are' if close else 'names include'} {shown}."


def listing(names: Sequence[str], chosen: Iterable[bool]) -> str:
    return shortened([repr(name) for name, wanted in zip(names, chosen, strict=True) if wanted])


def shortened(items: Sequence[str], most: int = 12, between: str = ", ") -> str:
    more = f" and {len(items) - most} more" if len(items) > most else ""
    return between.join(items[:most]) + more
