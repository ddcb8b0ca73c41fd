"""The whole study of a model, as one document."""
