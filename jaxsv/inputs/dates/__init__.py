"""Dates, from whatever form they take in a label or a cell, and the dates that follow them."""
