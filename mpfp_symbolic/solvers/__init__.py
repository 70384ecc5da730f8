"""Boundary conditions, collocation, eigenvalues and their results."""
