"""Saved runs: their folder, what identifies them, and their earlier formats."""
