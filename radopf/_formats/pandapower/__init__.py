"""pandapower networks, in memory or as JSON."""
