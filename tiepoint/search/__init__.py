"""What the methods share: the clock, the incumbent, the frontier and subproblems."""
