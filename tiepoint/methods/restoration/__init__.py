"""The best restoration after a fault, and its proof. docs/methods/restoration.md explains it."""
