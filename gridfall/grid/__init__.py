"""The immutable grid: its data, checks, topology, costs, edits and contingencies."""
