"""The machinery: it finds plans and bounds for the problem that `formulations` states."""
