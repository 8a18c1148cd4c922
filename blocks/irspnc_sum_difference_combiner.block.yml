id: irspnc_sum_difference_combiner
label: Sum-Difference Combiner
category: '[IRS PNC]/Symbols'
flags: [python]

parameters:
- id: antennas
  label: Relay antennas
  dtype: int
  default: "2"
  hide: part

inputs:
- label: r
  domain: stream
  dtype: complex
  multiplicity: ${antennas}

outputs:
- label: sum
  domain: stream
  dtype: complex
- label: diff
  domain: stream
  dtype: complex

asserts:
- ${ 1 <= antennas <= 8 }

templates:
  imports: from gnuradio import irspnc
  make: irspnc.sum_difference_combiner(${antennas})

documentation: |-
  The relay's MMSE estimates of x1 + x2 and x1 - x2: y = D (H^H H + sigma^2 I)^-1 H^H r.

  Inputs:
    r: one stream for each antenna. The first must carry csi tags, as the IRS Channel's does.

  Outputs:
    sum, diff: in BPSK, one is near +2 or -2 while the other is near 0. At a low SNR both shrink towards 0.

file_format: 1
