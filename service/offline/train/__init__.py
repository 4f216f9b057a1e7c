"""``train``: a classifier of two states, scored on what it has not seen."""
