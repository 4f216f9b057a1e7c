"""The commands on files, and their reports. All of them run the engine through ``pipeline``."""
