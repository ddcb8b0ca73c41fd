"""Subordinated processes: what happens from the start of some exact timers until none is left."""
