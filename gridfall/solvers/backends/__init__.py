"""HiGHS, Ipopt and named solvers, and the translation of a Pyomo model for them."""
