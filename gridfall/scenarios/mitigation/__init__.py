"""Mitigation: dispatch again so that the risk of cascading blackouts falls."""
