"""The immutable grid, its checks, topology and power flows."""
