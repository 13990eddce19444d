"""Settled phases, and their bands."""
