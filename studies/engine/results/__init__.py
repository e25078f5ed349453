"""What a study found: performance measures, their tables, and the printout."""
