"""Live, replayed and experiment sessions. Each joins a source, the analysis and its outputs."""
