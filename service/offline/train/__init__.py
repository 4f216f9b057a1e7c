"""``train``: Comsa et al.'s (2018) classifier of states, scored on people left out."""
