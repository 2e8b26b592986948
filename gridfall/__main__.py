"""The start of the `gridfall` command. Ctrl-C is taken over before the slow imports."""

from gridfall.cli.interrupt import run_quietly


def main() -> None:
    """Run the command line."""
    run_quietly(_import_and_run)


def _import_and_run() -> None:
    from gridfall.cli import main as commands

    commands.main()


if __name__ == "__main__":
    main()
