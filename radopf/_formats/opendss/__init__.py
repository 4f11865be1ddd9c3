"""OpenDSS scripts: read safely into a circuit, and written to reproduce a result."""
