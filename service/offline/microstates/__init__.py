"""``microstates``: maps fitted to recordings, and the recordings labelled with them."""
