"""Writes a session as XDF."""
