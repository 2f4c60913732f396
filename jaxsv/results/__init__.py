"""What a fit gives back: summaries, diagnostics and plots."""
