"""State-transition diagrams."""
