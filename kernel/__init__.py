"""Compiled loops over typed memoryviews. They release the GIL and import nothing of radopf."""
