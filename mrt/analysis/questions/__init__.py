"""Measures at a time, such as `reliability(8760)`: answers for graphs and for systems."""
