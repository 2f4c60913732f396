"""The default sampler's kernel for a factor model."""
