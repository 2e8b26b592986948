"""Intervals, CVaR and the tails of distributions."""
