"""ISC between conditions, and between two viewings: the classroom study."""
