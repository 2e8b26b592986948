"""Words that messages share."""

from collections.abc import Iterable

# Notes that a table was not taken as it stands. By these the store knows a risk that was weighted
# before units were read.
CONVERTED = "is converted to"
BY_LENGTH = "each rate is multiplied by its branch's length"
BY_CIRCUIT = "parallel branches go by their circuits, and not by the order of the rows"
AS_DEGREES = "x and y are taken as longitude and latitude"


def some(names: Iterable[object], most: int | None = 3) -> str:
    """The first few names and a count of the rest, as in `a, b, c and 4 more`. None lists all."""
    texts = [str(name) for name in names]
    if most is None or len(texts) <= most:
        return ", ".join(texts)
    return f"{', '.join(texts[:most])} and {len(texts) - most:,} more"


def listing(names: Iterable[str], most: int | None = 12) -> str:
    """As `some`, with each name in quotes."""
    return some(map(repr, names), most)
