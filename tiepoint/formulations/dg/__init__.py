"""DG siting and sizing: the search for plans, and the proofs."""
