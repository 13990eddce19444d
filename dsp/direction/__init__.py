"""Coupling direction from recurrences."""
