"""Risk over lists of settings."""
