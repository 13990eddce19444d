"""Recordings: what one is, its edits, and reading its channels."""
