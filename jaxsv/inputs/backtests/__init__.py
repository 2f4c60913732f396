"""What each of a backtest's forecasts may see, and what it is judged by."""
