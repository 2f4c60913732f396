"""The everyday functions: each checks its input, runs an algorithm, and labels the result."""
