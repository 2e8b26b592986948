"""The commands. Each imports the library only once it runs, so that `--help` is quick.

main.py imports each module here, which registers its commands. options/commands.py says which
shared flags each one takes.
"""
