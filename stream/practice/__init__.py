"""Practice over many visits: each subject's rate, arm and earlier sessions."""
