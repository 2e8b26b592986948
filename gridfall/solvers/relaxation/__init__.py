"""What relaxations prove: a bound on the cost, and the outages that no dispatch survives."""
