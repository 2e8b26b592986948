"""Find the outage sets that lose load: all of them, a sample, or by Random Chemistry."""
