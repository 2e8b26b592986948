"""MATPOWER's case files, and its struct as data."""
