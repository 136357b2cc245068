"""The ways of finding and proving a plan, each in a folder or a file of its own."""
