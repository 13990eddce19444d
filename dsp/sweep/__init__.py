"""What a swept breathing rate reveals: locking, mixing or resonance."""
