"""Array routines that know nothing of models: arrays in, arrays out."""
