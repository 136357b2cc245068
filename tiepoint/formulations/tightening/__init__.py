"""What makes the model strong: ranges and cuts. A first reader may skip all of it."""
