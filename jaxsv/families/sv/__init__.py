"""Stochastic volatility of one series, with all of its options."""
