"""One plan, and the loss claimed for it, against the proved optimum."""
