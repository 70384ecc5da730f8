"""What is asked: equation, conditions and data, and whether they make sense together."""
