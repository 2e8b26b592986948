"""Readers of the exchange formats: IIDM and CGMES, PyPSA, PowerModels and IEEE CDF."""
