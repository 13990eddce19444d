"""From raw samples to beats, breaths, slow waves and their quality."""
