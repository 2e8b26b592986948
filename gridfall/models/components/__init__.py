"""The sets, parameters, variables and constraints that the problems are made of."""
