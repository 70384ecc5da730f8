"""Closed forms for the functions of one variable from which formal powers are built."""
