"""Plots, summaries and progress bars."""
