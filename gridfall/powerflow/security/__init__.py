"""Contingency analysis: the limits that outages break, and their linearisation."""
