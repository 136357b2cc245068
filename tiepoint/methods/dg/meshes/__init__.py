"""Branch and bound over meshed networks, each with the sets of DG sites that it has left.

docs/methods/dg.md has the derivation.
"""
