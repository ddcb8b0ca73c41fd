"""Graphs from rules and from descriptions of standby systems."""
