"""Dispatch again for a lower risk."""
