id: irspnc_ber_history
label: BER History
category: '[IRS PNC]/Symbols'
flags: [python]

parameters:
- id: every
  label: Symbols a point
  dtype: int
  default: "10000"
  hide: part
- id: points
  label: Points
  dtype: int
  default: "300"
  hide: part

inputs:
- label: ber
  domain: stream
  dtype: float

outputs:
- label: log
  domain: stream
  dtype: float

asserts:
- ${ every >= 1 }
- ${ points >= 2 }

templates:
  imports: from gnuradio import irspnc
  make: irspnc.ber_history(${every}, ${points})

documentation: |-
  Turns an Error Counter's output into a scrolling chart, for a QT GUI Time Sink with the same number of points.

  Input:
    ber: an error rate for each symbol.

  Output:
    log: for each point kept, log10 of the last Points rates, the newest last. A rate of 0 is shown as -12.

file_format: 1
