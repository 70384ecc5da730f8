"""Arithmetics from float64 to any number of bits, and the optional compiled part."""
