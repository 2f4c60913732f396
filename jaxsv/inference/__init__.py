"""Running samplers: warm-up, chains and their records."""
