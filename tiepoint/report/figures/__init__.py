"""Matplotlib figures. `tiepoint.plots` is their public face."""
