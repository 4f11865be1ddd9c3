"""The modelling language that formulations are written in. It knows nothing of power."""
