"""Heuristics against each other and against the proved optimum."""
