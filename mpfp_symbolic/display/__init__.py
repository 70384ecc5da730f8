"""Tables, plots and notebook output, from plain data."""
