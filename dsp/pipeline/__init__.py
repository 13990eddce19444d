"""The online analysis: samples in, a result each second out."""
