"""The law of a total over (0, t], from its transform."""
