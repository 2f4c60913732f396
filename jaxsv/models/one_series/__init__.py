"""The families for one series, and what they share."""
