"""Scenarios: columns of numbers that set or scale a network's loads, limits and prices."""
