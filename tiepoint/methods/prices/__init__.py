"""A Lagrangian bound on the voltage deviation, from a price at each bus."""
