"""Event logs: Gridfall's own, DCSIMSEP's and a utility's."""
