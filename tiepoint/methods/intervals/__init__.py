"""Depth-first search over radial plans, pruned by DistFlow on intervals. It needs no solver."""
