"""A study table: who was in which condition, when, in which file."""
