"""Neurofeedback: from one person's measure to rewards."""
