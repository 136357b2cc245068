"""Searches without proof: those that supply first plans, the published ones, and the user's."""
