"""What every kind of signal and every measure is built from: lanes, series, windows and findings."""
