"""Lists of names in messages."""

from collections.abc import Iterable


def some(names: Iterable[object], most: int | None = 3) -> str:
    """The first few names and a count of the rest, as in `a, b, c and 4 more`. None lists all."""
    texts = [str(name) for name in names]
    if most is None or len(texts) <= most:
        return ", ".join(texts)
    return f"{', '.join(texts[:most])} and {len(texts) - most:,} more"


def listing(names: Iterable[str], most: int | None = 12) -> str:
    """As `some`, with each name in quotes."""
    return some(map(repr, names), most)
