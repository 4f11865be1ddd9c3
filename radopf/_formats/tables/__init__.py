"""A network from an engineer's own tables of lines, loads and generators."""
