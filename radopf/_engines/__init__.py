"""Algorithms that find points of a compiled model and bound its optimum."""
