"""Tests and losses of past forecasts, in NumPy."""
