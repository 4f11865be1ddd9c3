"""Proofs that add up over the parts of a model, where one search would multiply their nodes."""
