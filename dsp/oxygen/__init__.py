"""Oxygen saturation."""
