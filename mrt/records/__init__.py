"""Laws fitted to failure records."""
