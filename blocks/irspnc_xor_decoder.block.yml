id: irspnc_xor_decoder
label: XOR Decoder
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
- label: heard
  domain: stream
  dtype: complex
- label: relay
  domain: stream
  dtype: complex

outputs:
- label: other
  domain: stream
  dtype: byte
- label: heard
  domain: stream
  dtype: byte
  optional: true

templates:
  imports: from gnuradio import irspnc
  make: irspnc.xor_decoder(${modulation})

documentation: |-
  A destination: XORs the relay's broadcast with the message that it already has.

  Inputs:
    heard: the symbols that it overheard or, in the two-way relay, sent itself.
    relay: the broadcast.

  Outputs:
    other: the bits of the other source, one symbol to a byte.
    heard: the bits of the first input.

file_format: 1
