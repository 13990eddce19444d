"""Prepares any two channels for `pair`."""
