"""From tables to figures, with no statistics."""
