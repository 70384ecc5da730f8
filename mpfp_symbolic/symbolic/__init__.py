"""The symbolic toolkit: coordinates, Bers' calculus, closed forms, and their kernels and tables."""
