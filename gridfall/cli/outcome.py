"""How every command runs and ends: its progress, output, errors and exit status."""

import errno
import os
import sys
from collections.abc import Callable

from gridfall.cli.command import BAD_INPUT, DONE, FAILED, Answer, NoAnswer
from gridfall.cli.interrupt import INTERRUPTED
from gridfall.cli.terminal import reporting
from gridfall.errors import GridfallError, InfeasibleError, InputError
from gridfall.io.json import dumps
from gridfall.streams import STDERR, stdout_to

_OUT_OF_MEMORY = (
    "out of memory. Try fewer --workers, fewer --samples, --trials or cascades, a lower -k, "
    "--algorithm benders, or a machine with more memory. With --out, risk, plan and sweep resume "
    "where they stopped."
)

# Compiled libraries, the loader and the threading module raise no MemoryError, but say these.
_SIGNS_OF_NO_MEMORY = (
    "bad_alloc",
    "cannot allocate memory",
    "can't start new thread",
    "failed to map segment",
    "out of memory",
)


def run_and_print(work: Callable[[], Answer], as_json: bool) -> int:
    """Do a command's work, print its answer or its error, and return the exit status."""
    try:
        # Standard output is for the answer alone, whatever a solver is asked to log.
        with stdout_to(sys.stderr, STDERR), reporting():
            answer = work()
    except NoAnswer as early:
        answer = early.answer
    except InfeasibleError as error:
        data = {"status": "infeasible", "secure": False, "message": str(error), "violations": []}
        answer = Answer(data, [], str(error))
    except KeyboardInterrupt:
        return _fail("interrupted", INTERRUPTED)
    except InputError as error:
        return _fail(f"error: {error}", BAD_INPUT)
    except Exception as error:
        if os.environ.get("GRIDFALL_DEBUG"):
            raise
        if _ran_out_of_memory(error):
            return _fail(f"error: {_OUT_OF_MEMORY}", FAILED)
        if isinstance(error, GridfallError):
            return _fail(f"error: {error}", FAILED)
        return _fail(f"internal error: {error!r}. Set GRIDFALL_DEBUG=1 to see where.", FAILED)
    if as_json or answer.text:
        print(dumps(answer.data) if as_json else "\n".join(answer.text))
    return _fail(answer.problem, answer.status) if answer.problem else DONE


def _fail(message: str, status: int) -> int:
    print(f"gridfall: {message}", file=sys.stderr)
    return status


def _ran_out_of_memory(error: BaseException | None) -> bool:
    """Return whether a lack of memory is this error, or led to it."""
    while error is not None:
        if isinstance(error, MemoryError) or getattr(error, "errno", None) == errno.ENOMEM:
            return True
        says_so = any(sign in str(error).lower() for sign in _SIGNS_OF_NO_MEMORY)
        if says_so and isinstance(error, ImportError | OSError | RuntimeError):
            return True
        error = error.__context__
    return False
