"""DC and AC power flow, and their sensitivities."""
