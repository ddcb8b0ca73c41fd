"""Clocks with no smooth form that meet at a random offset, by collocation in one age."""
