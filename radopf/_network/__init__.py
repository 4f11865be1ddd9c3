"""Immutable network data, its validation, topology and AC equations."""
