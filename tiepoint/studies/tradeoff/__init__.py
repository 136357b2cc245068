"""Curves of proved plans: loss against switching effort or voltage deviation."""
