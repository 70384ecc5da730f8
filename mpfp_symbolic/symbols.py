"""The symbols that every expression of the package shares."""

import sympy as sp

x, y, s, t, nx, ny = sp.symbols("x y s t nx ny", real=True)
tau = sp.Symbol("tau_", real=True)  # s - s0 or t - t0, in a function of one variable
# Polar coordinates about some point: in short forms in tables, and about a singular point of a coefficient.
r = sp.Symbol("r", positive=True)
theta = sp.Symbol("theta", real=True)
z = sp.Symbol("z", complex=True)

VARIABLES = {symbol.name: symbol for symbol in (x, y, s, t, nx, ny, z)}
