"""Model files. Each format is read into, and written from, one neutral document."""
