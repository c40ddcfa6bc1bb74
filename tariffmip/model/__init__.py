"""Pyomo formulations that read like the paper. They solve nothing."""
