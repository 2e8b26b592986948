"""The command line: one thin module per command. They import the library only once they run."""
