"""Numbers that are taken from a solution: integrals, fluxes and the terms at a corner."""
