"""Users' tables: their rows, columns, units and times, and a reader for each kind."""
