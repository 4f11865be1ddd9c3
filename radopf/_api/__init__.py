"""The public classes and functions that need several layers. They only wrap the core."""
