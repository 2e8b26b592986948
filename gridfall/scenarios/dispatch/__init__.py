"""Commit and dispatch the units, and verify the result."""
