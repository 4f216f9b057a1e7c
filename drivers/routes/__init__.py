"""Ways in for headsets that are not on LSL. Each gives the same events as an LSL stream."""
