"""A day's tables: load, renewable output, planned outages and the units' rules."""
