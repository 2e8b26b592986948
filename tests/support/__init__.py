"""Grids, peers and plain implementations that the tests share."""
