"""Statistics over people. Every row here is one subject."""
