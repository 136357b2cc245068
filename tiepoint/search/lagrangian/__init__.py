"""The chain model, solved by its Lagrangian dual. docs/lagrangian.md has the mathematics."""
