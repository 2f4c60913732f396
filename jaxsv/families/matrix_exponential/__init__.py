"""`MESV` and `MSV`: a few assets, whose state is the logarithm of a covariance matrix."""
