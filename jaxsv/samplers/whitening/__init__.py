"""The default sampler: its change of variables, its start and its kernel for one series."""
