"""A plan in words: its overview, its protocol, and the command that reproduces it."""
