"""Convex relaxations of the AC problems, and the models of a part of a grid after an outage."""
