"""Our own spatial branch and bound, whose every bound is checked."""
