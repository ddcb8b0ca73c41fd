"""Discrete-event simulation. It shares the checked model with the solvers, and no numerics."""
