"""Eigenvalues: a scan finds them, finite elements count them, and a secant iteration gives their digits."""
