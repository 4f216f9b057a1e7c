"""The shell that runs the engine against the clock: threads, child processes, starting and stopping."""
