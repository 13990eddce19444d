"""Events against breathing and the heartbeat: their settled phases, and tests of those."""
