"""Linear systems and least squares, in any arithmetic."""
