"""XDF, in and out."""
