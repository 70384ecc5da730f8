"""The bases that a user gets from an equation, as formulas and as numbers."""
