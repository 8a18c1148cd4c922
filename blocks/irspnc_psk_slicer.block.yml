id: irspnc_psk_slicer
label: PSK Slicer
category: '[IRS PNC]/Symbols'
flags: [python]

parameters:
- id: modulation
  label: Modulation
  dtype: string
  default: bpsk
  options: [bpsk, qpsk]
  option_labels: [BPSK, QPSK]
  hide: part

inputs:
- label: in
  domain: stream
  dtype: complex

outputs:
- label: bits
  domain: stream
  dtype: byte

templates:
  imports: from gnuradio import irspnc
  make: irspnc.psk_slicer(${modulation})

documentation: |-
  Decides on one sender's symbols, as a node does in plain routing.

  Input:
    in: equalised samples, from a Destination Link.

  Output:
    bits: those of the nearest symbol, one symbol to a byte.

file_format: 1
