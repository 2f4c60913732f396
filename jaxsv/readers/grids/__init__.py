"""From a file's bytes to a grid of text cells, and from cells to numbers."""
