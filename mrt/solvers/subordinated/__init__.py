"""Periods: from the start of some exact timers, all of one age, until none of them is left."""
