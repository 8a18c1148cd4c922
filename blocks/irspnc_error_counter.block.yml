id: irspnc_error_counter
label: Error Counter
category: '[IRS PNC]/Symbols'
flags: [python]

parameters:
- id: label
  label: Label
  dtype: string
  default: ""
  hide: ${ 'none' if label else 'part' }
- id: references
  label: Compare with
  dtype: int
  default: "1"
  options: ["1", "2"]
  option_labels: [One source, XOR of two]
  hide: part
- id: modulation
  label: Modulation
  dtype: string
  default: bpsk
  options: [bpsk, qpsk]
  option_labels: [BPSK, QPSK]
  hide: part
- id: coherence
  label: Coherence (symbols)
  dtype: int
  default: "1000"
  hide: part
- id: fades_per_sample
  label: Fades in a sample
  dtype: int
  default: "1"
  hide: part
- id: every
  label: Symbols for each output
  dtype: int
  default: "10000"
  hide: part
- id: window
  label: Window (symbols)
  dtype: int
  default: "100000"
  hide: part

inputs:
- label: got
  domain: stream
  dtype: byte
- label: sent
  domain: stream
  dtype: byte
  multiplicity: ${references}

outputs:
- label: ber
  domain: stream
  dtype: float
  optional: true

asserts:
- ${ coherence >= 1 }
- ${ window >= 1 }
- ${ every >= 1 }
- ${ fades_per_sample >= 1 }

templates:
  imports: from gnuradio import irspnc
  make: |-
    irspnc.error_counter(
        ${coherence}, ${modulation}, fades_per_sample=${fades_per_sample}, every=${every},
        window=${window}, label=${label})

documentation: |-
  Counts wrong bits, with a 95% interval that takes fades, not bits, as the independent samples.

  Inputs:
    got: the decided bits, one symbol to a byte.
    sent: a source's bits; or both sources', whose XOR is what the relay should find.

  Output:
    ber: the error rate over about the last Window symbols, once in so many symbols.

  Parameters:
    Label: if given, the count is printed under it when the flowgraph stops.
    Coherence: symbols in each fade, as in the channel.
    Fades in a sample: 1, or with Doppler 4 / (Doppler x Coherence), rounded up.

  From Python, rate() gives the errors, bits, ber and ci95, and reset() starts again.

file_format: 1
