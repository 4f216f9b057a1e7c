"""Where messages go. Each output takes a pass's messages on the engine's thread, and never blocks it."""
