"""Orthogonal coordinates, and the search for those in which an equation separates."""
