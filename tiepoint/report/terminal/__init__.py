"""Results as text on the terminal: a file for each of those in `api`."""
