"""Numerical tools that know no differential equation. The files here govern time, memory and cores."""
