"""What users get back: `Fit`, `Forecast` and `Backtest`, and their tables."""
