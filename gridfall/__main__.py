"""The start of the `gridfall` command. Ctrl-C is taken over before the slow imports."""

import atexit
import gc

from gridfall.cli.interrupt import run_quietly


def main() -> None:
    """Run the command line."""
    # Python ends by searching all that was imported for garbage, which takes longer than a small
    # dispatch. Frozen objects are left to the operating system.
    atexit.register(gc.freeze)
    run_quietly(_import_and_run)


def _import_and_run() -> None:
    from gridfall.cli import main as commands

    commands.main()


if __name__ == "__main__":
    main()
