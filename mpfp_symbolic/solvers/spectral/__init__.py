"""Eigenvalues: finite elements find and count them, and the glued fit gives their digits."""
