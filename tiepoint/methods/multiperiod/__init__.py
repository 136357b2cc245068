"""Solving over a long profile, such as a year of quarter hours: docs/methods/multiperiod.md."""
