"""An experiment run from the page: set-up, run after run, and each report."""
