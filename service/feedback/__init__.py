"""What acts on the measures: neurofeedback loops, alerts and averages around events.

Each is a synchronous consumer of the engine's messages, with ``step(messages, now)``.
"""
