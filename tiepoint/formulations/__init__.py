"""Pyomo models, cuts, solver adapters and the loop that certifies."""
