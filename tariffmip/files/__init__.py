"""Reading and writing tables, instances and results."""
