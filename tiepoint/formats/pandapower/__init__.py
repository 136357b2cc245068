"""pandapower nets, as objects and as JSON. Reading needs no pandapower."""
