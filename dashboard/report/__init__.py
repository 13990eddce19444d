"""The report of a finished session: one HTML file that opens offline."""
