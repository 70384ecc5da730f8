"""The symbols that every expression of the package shares."""

import sympy as sp

x, y, s, t, nx, ny = sp.symbols("x y s t nx ny", real=True)
z = sp.Symbol("z", complex=True)

VARIABLES = {symbol.name: symbol for symbol in (x, y, s, t, nx, ny, z)}
