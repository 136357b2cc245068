"""The result classes, with their tables and their JSON."""
