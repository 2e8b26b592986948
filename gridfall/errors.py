"""The errors that Gridfall raises on purpose, and its warnings."""

import difflib
import logging
from collections.abc import Iterable, Iterator
from contextlib import contextmanager


class GridfallError(Exception):
    """The base of every error whose message is written for the user.

    Examples
    --------
    >>> import gridfall
    >>> try:
    ...     gridfall.load_case("no such case")
    ... except gridfall.GridfallError as error:
    ...     print(type(error).__name__)
    InputError
    """


class InputError(GridfallError, ValueError):
    """A file, option or argument is wrong. The message gives the cause and its place.

    Examples
    --------
    >>> import gridfall
    >>> try:
    ...     gridfall.load_case("case9", gridfall.GridOptions(upgrade=[10]))
    ... except gridfall.InputError as error:
    ...     print(error)
    case9 has no branch 10: its branches go by row, from 1 to 9
    """


class InfeasibleError(GridfallError):
    """The input is well formed, but no operating point satisfies it.

    Examples
    --------
    >>> import gridfall
    >>> grid = gridfall.load_case("case9", gridfall.GridOptions(demand=5))
    >>> try:
    ...     gridfall.ac_power_flow(grid)
    ... except gridfall.InfeasibleError as error:
    ...     print(error)
    the AC power flow of case9 does not converge
    """


class SolverError(GridfallError):
    """A solver gave up, so it is not known whether there is an answer."""


@contextmanager
def located(place: object) -> Iterator[None]:
    """Put a place, such as a file, before the message of any `InputError` in the block."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def unknown(key: str, known: Iterable[str], what: str = "key") -> InputError:
    """Return the error for a mistyped name, with the nearest right one."""
    nearest = difflib.get_close_matches(str(key).lower(), list(known), n=1, cutoff=0)
    hint = f": did you mean {nearest[0]}?" if nearest else ""
    return InputError(f"there is no {what} {key!r}{hint}")


def warn(message: str) -> None:
    """Warn the user, through the logger `gridfall`. The commands print it on standard error."""
    logging.getLogger("gridfall").warning(message)
