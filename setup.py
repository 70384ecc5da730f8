"""The optional compiled part. Where it cannot be built, the package installs without it."""

import sys
from pathlib import Path

import numpy as np
from setuptools import Extension, setup

FOLDER = Path("mpfp_symbolic/numerics/numbers/compiled")


def extension(name: str, *flags: str) -> Extension:
    """`flags` are for GCC and Clang."""
    unix = ["-std=c++17", "-O3", "-g0", "-fvisibility=hidden", "-ffp-contract=off", *flags]
    return Extension(
        f"mpfp_symbolic.numerics.numbers._{name}",
        [(FOLDER / f"{name}.cpp").as_posix()],
        include_dirs=[np.get_include()],
        depends=sorted(path.as_posix() for path in FOLDER.glob("*.hpp")),
        extra_compile_args=["/std:c++17", "/bigobj"] if sys.platform == "win32" else unix,
        language="c++",
        optional=True,
    )


# Where the compiler packs the few words of one number into a vector, they take twice as long.
MODULES = [extension("words", "-fno-tree-vectorize"), extension("products")]

setup(ext_modules=MODULES, options={"build_ext": {"parallel": len(MODULES)}})
