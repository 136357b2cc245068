"""The chain model, solved by its Lagrangian dual: see docs/methods/lagrangian.md."""
