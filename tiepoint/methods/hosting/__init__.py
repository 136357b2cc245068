"""Hosting capacity: of one bus at a time, and of several together."""
