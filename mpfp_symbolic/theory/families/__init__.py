"""Equations of one variable whose solutions are known: one file for each kind."""
