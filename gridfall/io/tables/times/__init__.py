"""Dates, times of day and time zones in tables, and the hours that rows belong to."""
