"""Joins streams, markers and alerts to the engine. Every kind of session runs it."""
