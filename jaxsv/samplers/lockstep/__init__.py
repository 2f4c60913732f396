"""Many chains of one posterior, which share a warm-up and make the same moves at the same time."""
