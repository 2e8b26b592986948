"""The simulators on DC flows: relay, static and OPA."""
