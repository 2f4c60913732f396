"""The families for several assets, and what they share."""
