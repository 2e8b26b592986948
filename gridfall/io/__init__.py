"""Files in and out: cases, tables and results."""
