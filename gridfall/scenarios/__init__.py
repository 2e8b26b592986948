"""Whole studies: dispatch, risk, mitigation."""
