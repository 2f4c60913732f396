"""Markov moves for any density, with no notion of a model."""
