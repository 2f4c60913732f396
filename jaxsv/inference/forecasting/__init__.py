"""Predictive distributions: from one fit, and from each day of a backtest."""
