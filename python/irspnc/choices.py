"""The names that settings take. They live apart so that `--help` need not import NumPy."""

PHASES = ("optimal", "quantized", "random", "none")
SOLVERS = ("fast", "sdp")
OBJECTIVES = ("mse", "xor")
DETECTORS = ("sum-difference", "ml", "nnc")
MODULATIONS = ("bpsk", "qpsk")
TOPOLOGIES = ("butterfly", "two-way")
SCHEMES = ("pnc", "routing")
BROADCASTS = ("mrt", "alamouti")
SURFACES = ("relay", "side", "broadcast")
MODES = ("lockstep", "live")
