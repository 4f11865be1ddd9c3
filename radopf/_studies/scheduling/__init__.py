"""Batteries over time."""
