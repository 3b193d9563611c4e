"""One operator's private data, its physics and its schedule."""
