"""The errors that Gridfall raises on purpose."""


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
