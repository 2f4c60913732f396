"""Algebra on small matrices, one at a time or in stacks."""
