"""Figures, the HTML report, and the tables beside it."""
