"""Text tables, plots and HTML pages."""
