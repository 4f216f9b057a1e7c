"""What every layer uses: messages, the base of settings, versioned formats and small utilities."""
