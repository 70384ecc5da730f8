"""The formal powers of a separated equation, as formulas."""
