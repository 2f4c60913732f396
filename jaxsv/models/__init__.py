"""The model interface, and a file for each family."""
