"""The solver. Its folders are its steps: cells, functions, fit, and for eigenvalues, eigen."""
