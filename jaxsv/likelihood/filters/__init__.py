"""Filters that carry a fit's draws through new days, and say when they have degenerated."""
