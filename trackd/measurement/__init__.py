"""The configured sensors as a filter sees them: coverage, gates and the Kalman update."""
