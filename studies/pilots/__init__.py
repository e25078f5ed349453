"""What a pilot says about the size of the main trial."""
