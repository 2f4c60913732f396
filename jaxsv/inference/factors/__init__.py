"""What a factor model's draws need beyond other models'."""
