"""What the solvers hand to the user."""
