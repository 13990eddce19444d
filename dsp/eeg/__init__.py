"""The EEG: its slow waves, its reference and its bands' amplitudes."""
