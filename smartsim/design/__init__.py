"""Designs as users state them: the file, the built-in examples, and changes to their numbers."""
