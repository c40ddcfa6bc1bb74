"""Consumers, tariffs, instances, the choice rule and results."""
