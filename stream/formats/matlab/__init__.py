"""MATLAB files: signals by their usual names, and the layouts that some programs export."""
