"""Tables of formulas, as documents and as programs."""
