"""The published methods, and the fast search that supplies plans to the solver."""
