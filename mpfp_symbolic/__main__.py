"""`python -m mpfp_symbolic` is the `mpfp` command."""

import sys

from .cli.program import main

if __name__ == "__main__":
    sys.exit(main())
