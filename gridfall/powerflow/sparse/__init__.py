"""Compiled kernels on one fixed sparsity pattern: ordering, LU and Newton's method."""
