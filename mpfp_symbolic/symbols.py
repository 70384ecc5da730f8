"""The symbols that every expression of the package shares."""

import sympy as sp

x, y, s, t, nx, ny = sp.symbols("x y s t nx ny", real=True)
tau = sp.Symbol("tau_", real=True)  # s - s0 or t - t0, in a function of one variable
r, theta = sp.Symbol("r", positive=True), sp.Symbol("theta", real=True)  # only for short forms in tables
z = sp.Symbol("z", complex=True)

VARIABLES = {symbol.name: symbol for symbol in (x, y, s, t, nx, ny, z)}
