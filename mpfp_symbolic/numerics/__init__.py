"""Working precision, dense linear algebra and series. Knows no differential equation."""
