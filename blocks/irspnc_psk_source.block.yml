id: irspnc_psk_source
label: PSK Source
category: '[IRS PNC]/Symbols'
flags: [python]

parameters:
- id: source
  label: Source
  dtype: int
  default: "1"
  options: ["1", "2"]
  option_labels: [S1, S2]
- id: modulation
  label: Modulation
  dtype: string
  default: bpsk
  options: [bpsk, qpsk]
  option_labels: [BPSK, QPSK]
- id: seed
  label: Seed
  dtype: int
  default: "0"
  hide: part
- id: symbols
  label: Symbols (0 is endless)
  dtype: int
  default: "0"
  hide: part

outputs:
- label: out
  domain: stream
  dtype: complex
- label: bits
  domain: stream
  dtype: byte
  optional: true

asserts:
- ${ symbols >= 0 }
- ${ seed >= 0 }

templates:
  imports: from gnuradio import irspnc
  make: irspnc.psk_source(${source}, ${seed}, ${symbols}, ${modulation})

documentation: |-
  Seeded random bits as BPSK or QPSK symbols of unit power.

  Outputs:
    out: the symbols.
    bits: their bits, for an Error Counter. Bits travel one symbol to a byte: bit 0 is the sign of the real part and, in QPSK, bit 1 that of the imaginary part.

  Parameters:
    Source: keeps the two messages of one seed apart.
    Seed: the same seed gives the same bits.
    Symbols: the stream ends after this many.

file_format: 1
