id: irspnc_psk_byte_source
label: PSK Byte Source
category: '[IRS PNC]/Symbols'
flags: [python]

parameters:
- id: modulation
  label: Modulation
  dtype: string
  default: bpsk
  options: [bpsk, qpsk]
  option_labels: [BPSK, QPSK]

inputs:
- label: bytes
  domain: stream
  dtype: byte

outputs:
- label: out
  domain: stream
  dtype: complex
- label: bits
  domain: stream
  dtype: byte
  optional: true

templates:
  imports: from gnuradio import irspnc
  make: irspnc.psk_byte_source(${modulation})

documentation: |-
  Your own bytes as BPSK or QPSK symbols, the most significant bit first.

  Input:
    bytes: packed bytes, from a File Source for example.

  Outputs:
    out: eight symbols for each byte in BPSK, four in QPSK.
    bits: their bits, one symbol to a byte. Unpacked to Packed (MSB) makes bytes of them again.

file_format: 1
