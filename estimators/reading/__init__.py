"""Trial data and covariance matrices, read from files as people save them."""
