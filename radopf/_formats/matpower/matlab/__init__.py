"""The MATLAB that case files use, evaluated without running any of it."""
