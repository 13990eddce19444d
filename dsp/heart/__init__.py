"""The ECG and lists of intervals: beats, their quality, and the lane that every source of beats shares."""
