"""Polynomials, series and quadrature rules, in any arithmetic."""
