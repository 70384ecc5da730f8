"""Text, numbers and files of points, read into exact SymPy."""
