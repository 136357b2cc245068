"""The chain model, solved by its Lagrangian dual. docs/methods/lagrangian.md has the mathematics."""
