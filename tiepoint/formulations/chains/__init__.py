"""The folded form of DistFlow: a whole run of branches in a few variables."""
