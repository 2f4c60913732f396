"""What a model may offer beyond its three distributions. Each file has the one place that asks."""
