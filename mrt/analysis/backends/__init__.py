"""The ways to answer a question. `asking` puts them in order."""
