"""Benders decomposition of the security-constrained OPF."""
