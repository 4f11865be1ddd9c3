"""A vectorised modelling layer and its back ends. It knows nothing of power."""
