"""Compiles the hot loops: the only part of the package that knows of numba and LLVM."""
