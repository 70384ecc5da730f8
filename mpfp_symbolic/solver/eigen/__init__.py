"""Step 4: find the eigenvalues, as the values at which the fit has a solution without data."""
