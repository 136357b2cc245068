"""Frozen, typed data: networks, plans, problems and results. No solver, no files."""
