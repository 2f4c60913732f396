"""Chains that move together: of one posterior after a pooled warm-up, or of different ones."""
