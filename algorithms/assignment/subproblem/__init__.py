"""The equilibrium on a fixed set of paths, and how it reaches a solver."""
