"""The default sampler. One series and several each have variables, a start and a kernel."""
