"""``export``: a recording's EEG on the corrected clock, for other programs."""
