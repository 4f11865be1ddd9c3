"""Picks an engine, verifies its answer and builds the result."""
