"""The index γ, its significance, and epochs."""
