"""Planning from what a finished trial published: its covariance, or its standard errors."""
