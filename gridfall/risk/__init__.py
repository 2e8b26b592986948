"""How likely outages are, which of them lose load, and the risk that follows."""
