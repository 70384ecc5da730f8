"""A short exact formula for a solution: which terms it may have, their coefficients, and its verification."""
