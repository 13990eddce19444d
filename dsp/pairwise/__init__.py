"""Every offline measure of two signals, gathered for a report."""
