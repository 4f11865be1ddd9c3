"""Builds the Cython kernels. Everything else is declared in pyproject.toml."""

import os
import sys
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

# No fast-math and no fused multiply-add: the proofs count on IEEE rounding and on infinities.
FLAGS = (
    ["/O2", "/fp:precise", "/utf-8"]
    if sys.platform == "win32"
    else ["-O3", "-g0", "-fno-math-errno", "-ffp-contract=off"]
)
DIRECTIVES = {
    "language_level": 3,
    "boundscheck": False,
    "wraparound": False,
    "cdivision": True,
    "initializedcheck": False,
    "auto_pickle": False,
    "binding": False,
}
# The kernels use only the stable ABI of this Python, so one wheel serves it and all later ones.
OLDEST_PYTHON, OLDEST_PYTHON_HEX = "cp311", "0x030B0000"
# Cython writes its memoryview code into this one module, where each kernel would compile a copy.
RUNTIME = "radopf._kernel._cython_runtime"


def extension(name: str, source: str, language: str | None) -> Extension:
    return Extension(
        name,
        [source],
        language=language,
        extra_compile_args=FLAGS,
        define_macros=[("Py_LIMITED_API", OLDEST_PYTHON_HEX)],
        py_limited_api=True,
    )


kernels = [
    extension(f"radopf._kernel.{source.stem}", source.as_posix(), "c++")
    for source in sorted(Path("kernel").glob("*.pyx"))
]
# Cython refuses a language for its runtime, so the file's suffix makes that C++ too.
runtime = extension(RUNTIME, "_cython_runtime.cpp", None)
setup(
    ext_modules=cythonize(
        [runtime, *kernels],
        build_dir="build",
        compiler_directives=DIRECTIVES,
        shared_utility_qualified_name=RUNTIME,
        # Elsewhere than on Linux, each worker process would run this file again.
        nthreads=os.cpu_count() if sys.platform == "linux" else 0,
    ),
    options={
        "build_ext": {"parallel": os.cpu_count()},
        "bdist_wheel": {"py_limited_api": OLDEST_PYTHON},
    },
)
