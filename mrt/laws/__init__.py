"""Time distributions: the families, their text form, and adapters for SciPy's."""
