"""Unbalanced circuits, conductor by conductor: their tables, equations and limits."""
