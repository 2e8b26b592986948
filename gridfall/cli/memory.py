"""Running out of memory: how to know it, and what to tell the user."""

import errno

ADVICE = (
    "out of memory. Try fewer --workers, fewer --samples, --trials or cascades, a lower -k, "
    "--algorithm benders, or a machine with more memory. With --out, risk, plan and sweep resume "
    "where they stopped."
)

# Compiled libraries, the loader and the threading module raise no MemoryError, but say these.
_SIGNS = (
    "bad_alloc",
    "cannot allocate memory",
    "can't start new thread",
    "failed to map segment",
    "out of memory",
)


def ran_out(error: BaseException | None) -> bool:
    """Whether a lack of memory is this error, or led to it."""
    while error is not None:
        if isinstance(error, MemoryError) or getattr(error, "errno", None) == errno.ENOMEM:
            return True
        says_so = any(sign in str(error).lower() for sign in _SIGNS)
        if says_so and isinstance(error, ImportError | OSError | RuntimeError):
            return True
        error = error.__context__
    return False
