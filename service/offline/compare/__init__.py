"""``compare``: contrasts of every measure between conditions."""
