"""Bounds for the objectives other than plain loss: a pruned search, and the model's terms."""
