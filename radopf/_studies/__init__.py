"""Questions that take several solves, and pictures of the answers."""
