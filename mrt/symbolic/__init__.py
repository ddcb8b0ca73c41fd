"""Closed forms with SymPy. It shares the process with the solvers, and none of their numerics."""
