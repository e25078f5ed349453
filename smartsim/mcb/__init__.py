"""Multiple comparisons with the best: normal probabilities, critical values, power and size."""
