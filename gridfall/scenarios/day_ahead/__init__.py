"""Plan a day, hour by hour."""
