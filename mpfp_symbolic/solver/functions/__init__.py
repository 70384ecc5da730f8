"""Step 2: give each cell a basis of exact solutions."""
