"""A search over the trees that feed the buses, and over what is cut off each of them."""
