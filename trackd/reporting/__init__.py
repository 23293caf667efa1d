"""From estimates to published tracks: thresholds, ids and extra fields."""
