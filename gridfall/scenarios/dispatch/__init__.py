"""The dispatch: commit units, solve the optimal power flow, and verify the result."""
