"""The best radial topology."""
