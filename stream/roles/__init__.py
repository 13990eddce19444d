"""Which channel is the ECG, which is breathing, and which are EEG."""
