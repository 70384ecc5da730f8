"""Families of exact solutions behind one protocol, and their kernels."""
