"""Readers of the exchange formats. Each turns its file into an Assembly."""
