"""The commands. Each imports the library only once it runs, so that `--help` is quick.

Importing a module here registers its commands. options/commands.py says which shared flags each
one takes.
"""

from gridfall.cli.commands import dispatch, info, learn, mitigate, outages, run, sweep

__all__ = ["dispatch", "info", "learn", "mitigate", "outages", "run", "sweep"]
