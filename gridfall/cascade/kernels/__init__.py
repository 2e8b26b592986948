"""The arrays and compiled functions that all simulators share: flows, islands and relays."""
