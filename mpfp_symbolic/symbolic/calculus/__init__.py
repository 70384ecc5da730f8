"""Symbolic integrals, and Bers' calculus for one generating pair."""
