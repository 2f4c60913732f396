"""Statistics that run a model: chains, optimisation, evidence, forecasts and rolling windows."""
