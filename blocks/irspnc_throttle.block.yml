id: irspnc_throttle
label: Symbol Throttle
category: '[IRS PNC]/Symbols'
flags: [python, throttle]

parameters:
- {id: rate, label: Symbols a second, dtype: real, default: 200e3}

inputs:
- {domain: stream, dtype: complex}

outputs:
- {domain: stream, dtype: complex}

asserts:
- ${ rate > 0 }

templates:
  imports: from gnuradio import blocks
  make: blocks.throttle(gr.sizeof_gr_complex, ${rate})

documentation: |-
  GNU Radio's own throttle, for a flowgraph that must open without a warning in every release of
  3.10. The early ones lack its new Throttle block, and the late ones deprecate the old.

  The rate is fixed while the flowgraph runs. In a flowgraph of your own, any Throttle will do.

file_format: 1
