"""The randomisation probabilities that need the fewest people, whichever regime is best."""
