"""What a plan returns: a power, a sample size or a detectable effect."""
