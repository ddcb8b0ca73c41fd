"""A chain whose rates depend on one age: calendar time, or that of a minimally repaired unit."""
