"""Simpler problems that are solved in place of the stated one."""
