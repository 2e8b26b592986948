"""pandapower's networks, read from their tables without pandapower."""
