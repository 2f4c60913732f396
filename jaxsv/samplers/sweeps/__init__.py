"""Gibbs sweeps over the path and the parameters, and the block and single-move kernels."""
