"""PSS/E's power flow cases.

`raw` and `rawx` turn a file into the same records, and `reader` turns those into a grid.
"""
