"""The measures: one file each, with frozen settings and a small state."""
