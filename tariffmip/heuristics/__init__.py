"""Heuristics: one module a method, on one compiled profit kernel."""
