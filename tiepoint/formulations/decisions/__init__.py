"""The decisions that a plan may take beside the state of the switches, a file each."""
