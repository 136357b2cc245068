"""Switching orders: the operations that lead from one state to another, each one checked."""
