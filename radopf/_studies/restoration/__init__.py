"""The plan that restores the most load after a fault."""
