"""The group's inter-subject correlation: who counts, on which channels, and with which filters."""
