"""State-transition diagrams and block diagrams."""
