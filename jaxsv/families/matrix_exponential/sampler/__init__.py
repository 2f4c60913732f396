"""The whitened sampler's kernel for `MESV` and `MSV`, and their steps in the Gibbs samplers."""
