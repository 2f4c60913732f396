"""The whitened sampler's kernel for a factor model."""
