"""The simulator on quasi-steady AC power flows."""
