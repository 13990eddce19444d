"""Provisional and settled phases."""
