"""Curves, domains and sample points. Knows no equation."""
