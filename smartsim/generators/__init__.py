"""Data generators with a known truth."""
