"""Coordinates, generating pairs, Bers calculus and formal powers, in SymPy."""
