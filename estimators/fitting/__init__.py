"""The solver: weights, working models, IPW, AIPW and variance."""
