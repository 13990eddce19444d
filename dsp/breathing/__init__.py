"""Breathing: its onsets, its quality and its lane."""
