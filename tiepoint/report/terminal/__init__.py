"""Results as text on the terminal: a file for each command."""
