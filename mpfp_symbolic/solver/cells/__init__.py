"""Step 1: find the singular points, and cut the domain into cells."""
