"""The commands. Each imports the library only once it runs, so that `--help` is quick.

Importing a module here registers its commands. options/commands.py says which shared flags each
one takes.
"""

from gridfall.cli.commands import cascade, dispatch, info, learn, mitigate, plan, risk, run, sweep

__all__ = ["cascade", "dispatch", "info", "learn", "mitigate", "plan", "risk", "run", "sweep"]
