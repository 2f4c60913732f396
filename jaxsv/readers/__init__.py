"""From a file to returns: the choice of a series in its table, their order, and their kind."""
