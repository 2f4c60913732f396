"""Stochastic volatility with any linear state, which a user states by its matrices."""
