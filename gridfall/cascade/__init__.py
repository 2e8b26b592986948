"""Simulators behind one protocol: outages in, a Cascade out."""
