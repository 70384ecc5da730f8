"""The `mpfp` command."""

from .program import main as main
