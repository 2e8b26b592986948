"""Benders decomposition of the secure dispatch: a master OPF, and cuts from its outages."""
