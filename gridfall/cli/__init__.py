"""The command line: thin commands, and the flags and output that they share."""
