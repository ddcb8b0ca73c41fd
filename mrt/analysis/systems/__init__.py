"""The analysis of a system of components that is more than one small state graph."""
