id: irspnc_psk_modulator
label: PSK Modulator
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
- label: bits
  domain: stream
  dtype: byte

outputs:
- label: out
  domain: stream
  dtype: complex

templates:
  imports: from gnuradio import irspnc
  make: irspnc.psk_modulator(${modulation})

documentation: |-
  Turns the relay's decisions into the symbols that it broadcasts.

  Input:
    bits: Bits travel one symbol to a byte: bit 0 is the sign of the real part and, in QPSK, bit 1 that of the imaginary part.

  Output:
    out: symbols of unit power.

file_format: 1
