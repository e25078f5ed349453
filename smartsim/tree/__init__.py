"""The tree of a SMART, and what lives on it: targets, moments and trials as arrays."""
