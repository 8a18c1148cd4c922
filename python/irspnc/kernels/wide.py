"""Longer `simd` vectors, for long chains of steps that each wait for the one before.

A CPU works on the registers of one such vector side by side. Only AVX-512 has enough of them, so
elsewhere these are the usual vectors. A kernel's result must therefore not depend on LANES.
"""

import numba
from numba.core.codegen import get_host_cpu_features

from irspnc.kernels import simd

_CHOSEN = numba.config.CPU_FEATURES
LANES = (
    64 if "+avx512f" in (get_host_cpu_features() if _CHOSEN is None else _CHOSEN) else simd.LANES
)

floats, words, count_from, load, prefetch = simd.sized(LANES)
