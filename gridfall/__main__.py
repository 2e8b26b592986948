"""The start of the `gridfall` command. Ctrl-C is taken over before the slow imports."""

import atexit
import gc
from importlib import import_module

from gridfall.cli.interrupt import run_quietly


def main() -> None:
    """Run the command line."""
    # Python ends by searching all that was imported for garbage, which takes longer than a small
    # dispatch. Frozen objects are left to the operating system.
    atexit.register(gc.freeze)
    run_quietly(lambda: import_module("gridfall.cli.main").main())


if __name__ == "__main__":
    main()
