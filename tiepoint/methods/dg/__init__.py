"""New DG for the least loss: a local search, then branch and bound over trees, sites and sizes."""
