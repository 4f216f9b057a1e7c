"""A recorded audience: its file, and how one is made."""
