"""The pulse wave and arterial pressure."""
