"""How much new generation or load each bus can take."""
