"""Many solves from one study file, in parallel and resumable."""
