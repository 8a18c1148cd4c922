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
UNTIL = ("all", "relay", "d1", "d2")

# Each link, and the surface that helps it. Routing has two uplinks in place of "relay".
LINKS = {
    "relay": "relay",
    "uplink1": "relay",
    "uplink2": "relay",
    "side1": "side",
    "side2": "side",
    "broadcast1": "broadcast",
    "broadcast2": "broadcast",
}

# The paths that can be given a gain, beside the panels.
PATHS = (
    "s1-relay",
    "s2-relay",
    "s1-surface",
    "s2-surface",
    "surface-relay",
    "s1-d1",
    "s2-d2",
    "relay-d1",
    "relay-d2",
)
