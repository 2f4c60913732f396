"""The one way in: whatever a user passes becomes checked, dated, named observations."""
