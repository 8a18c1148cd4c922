id: irspnc_psk_constellation
label: PSK Constellation
category: '[IRS PNC]/Symbols'
flags: [python, show_id]

parameters:
- {id: modulation, label: Modulation, dtype: enum, options: [bpsk, qpsk], option_labels: [BPSK, QPSK]}

value: ${ irspnc.psk_constellation(str(modulation)) }

templates:
  imports: from gnuradio import irspnc
  var_make: self.${id} = ${id} = irspnc.psk_constellation('${modulation}')

documentation: |-
  A Constellation Object that maps bits as the IRS PNC blocks do: a 0 is positive. GNU Radio's own
  BPSK and QPSK have every bit the other way round.

  Give this block's ID to a stock Constellation Encoder, Decoder or Soft Decoder.

file_format: 1
