"""EEG and each measure around events."""
