"""Step 3: fit the functions to the conditions and to each other, measure the error, and adapt."""
