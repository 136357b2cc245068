"""The published methods that `compare` runs. The solver uses none of them."""
