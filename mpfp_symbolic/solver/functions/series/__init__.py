"""The series behind `PowerBasis`: coefficients, the kernel for all exponents, and their sums."""
