"""Studies: who was in which condition when, contrasts between conditions, and a classifier of states."""
