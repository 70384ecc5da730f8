"""Cells, and the functions that each of them gets."""
