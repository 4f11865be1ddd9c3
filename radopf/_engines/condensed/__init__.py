"""Nodes for a large program with few choices: it is condensed onto those, and then relaxed."""
