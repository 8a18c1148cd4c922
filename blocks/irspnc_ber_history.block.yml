id: irspnc_ber_history
label: BER History
category: '[IRS PNC]/Symbols'
flags: [python]

parameters:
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
- ${ points >= 2 }

templates:
  imports: from gnuradio import irspnc
  make: irspnc.ber_history(${points})

documentation: |-
  Turns an Error Counter's output into a scrolling chart, for a QT GUI Time Sink with the same number of points.

  Input:
    ber: an Error Counter's output.

  Output:
    log: for each rate, log10 of the last Points rates, the newest last. A rate of 0 is shown as -12.

file_format: 1
