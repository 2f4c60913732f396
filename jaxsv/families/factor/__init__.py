"""Factor stochastic volatility, for up to hundreds of assets."""
