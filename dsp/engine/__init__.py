"""Runs the stages on blocks of samples."""
