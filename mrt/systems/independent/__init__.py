"""Independent parts of a system solved apart, and large ones truncated."""
