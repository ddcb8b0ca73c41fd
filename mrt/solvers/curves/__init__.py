"""Measures over time, as piecewise polynomials whose panels end wherever a fixed delay bites."""
