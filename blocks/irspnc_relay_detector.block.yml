id: irspnc_relay_detector
label: Relay Detector
category: '[IRS PNC]/Symbols'
flags: [python]

parameters:
- id: detector
  label: Detector
  dtype: string
  default: "sum-difference"
  options: [sum-difference, ml, nnc]
  option_labels: [Sum-difference, Maximum likelihood, NNC]
- id: antennas
  label: Relay antennas
  dtype: int
  default: "2"
  hide: part
- id: modulation
  label: Modulation
  dtype: string
  default: bpsk
  options: [bpsk, qpsk]
  option_labels: [BPSK, QPSK]
  hide: part

inputs:
- label: r
  domain: stream
  dtype: complex
  multiplicity: ${antennas}

outputs:
- label: xor
  domain: stream
  dtype: byte
- label: llr
  domain: stream
  dtype: float
  vlen: ${ 2 if modulation == 'qpsk' else 1 }
  optional: true

asserts:
- ${ 1 <= antennas <= 8 }
- ${ antennas > 1 or detector not in ('sum-difference', 'nnc') }

templates:
  imports: from gnuradio import irspnc
  make: irspnc.relay_detector(${detector}, ${antennas}, ${modulation})
  callbacks:
  - set_detector(${detector}, strict=False)

documentation: |-
  Finds the XOR of the two sources' bits in what the relay's antennas hear.

  Inputs:
    r: one stream for each antenna. The first must carry csi tags, as the IRS Channel's does.

  Outputs:
    xor: the decisions, one symbol to a byte.
    llr: log P(the bits differ) / P(they are the same); a vector of two in QPSK.

  Parameters:
    Detector: can change while the flowgraph runs.
      Sum-difference is the paper's: MMSE estimates of x1 + x2 and x1 - x2, then their LLR.
      Maximum likelihood is exact. It alone works with one antenna, or a channel of rank one.
      NNC, the baseline, decides on each source and XORs the two bits.
      For a function of your own, type FILE.py:name.

file_format: 1
