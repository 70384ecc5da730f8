"""SymPy expressions as numbers: values, enclosures and Taylor series."""
