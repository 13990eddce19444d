"""Sources, analysis and tables, joined into a running session."""
