"""GARCH, EGARCH and BEKK, whose volatility is a function of past returns."""
