"""Readers and writers: files to and from a network."""
