"""``viewings``: ISC between conditions, and between two viewings of a stimulus."""
