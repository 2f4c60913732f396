"""From checked observations to a finished run: what `fit`, `fit_many` and `update` share."""
