"""Small helpers that every part may use. They know nothing of models."""
