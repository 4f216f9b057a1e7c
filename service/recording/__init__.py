"""Recordings: the streams as XDF, with the settings, the operator's actions and the published measures."""
