"""Our branch and bound, and one adapter a solver family."""
