"""Fitting a whole model to the states that units were seen in."""
