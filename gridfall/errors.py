"""The errors that Gridfall raises on purpose."""


class GridfallError(Exception):
    """Base of every error whose message is written for the user."""


class InputError(GridfallError, ValueError):
    """A file, option or argument is wrong. The message gives the cause and its place."""


class InfeasibleError(GridfallError):
    """The input is well formed, but no operating point satisfies it."""


class SolverError(GridfallError):
    """A solver gave up, so it is not known whether there is an answer."""
