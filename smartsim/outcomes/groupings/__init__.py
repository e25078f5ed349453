"""The groupings: whether people are randomised one by one, or in clusters."""
