"""Exact load flow, indices and exhaustive search. Independent of every formulation."""
