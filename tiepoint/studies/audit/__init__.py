"""A table of published claims, each checked."""
