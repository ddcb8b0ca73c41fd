"""From a graph to a checked model, and the regeneration structure of that model."""
