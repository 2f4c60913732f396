"""Recursions along a series, step by step or in parallel."""
