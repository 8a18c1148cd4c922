id: irspnc_packet_destination
label: Packet Destination
category: '[IRS PNC]/Packet link'
flags: [python]

parameters:
- id: destination
  label: Destination
  dtype: enum
  options: ['1', '2']
- id: topology
  label: Topology
  dtype: enum
  options: [butterfly, two-way]
  option_labels: [Butterfly, Two-way]

inputs:
- {domain: stream, dtype: complex, label: relay}
- domain: stream
  dtype: complex
  label: overheard
  hide: ${ topology != 'butterfly' }
- domain: message
  id: own
  hide: ${ topology == 'butterfly' }

outputs:
- {domain: message, id: report, optional: true}
- domain: message
  id: from1
  optional: true
  hide: ${ topology != 'butterfly' and destination == '1' }
- domain: message
  id: from2
  optional: true
  hide: ${ topology != 'butterfly' and destination == '2' }
- {domain: message, id: symbols, optional: true}

templates:
  imports: from gnuradio import irspnc
  make: irspnc.packet_destination(${destination}, '${topology}')

documentation: |-
  Undoes the relay's XOR with the packet that it overheard or sent, and gives each source's PDUs
  whole, once and in order. A packet that fails a CRC never comes out.

  Inputs
  relay: samples that hold the relay's broadcast.
  overheard: in the butterfly, samples that hold the bursts of the source of the same number.
  own: in two-way, from the sent port of the Packet Source of the same number.

  Outputs
  report: acknowledgements, to Link Control.
  from1, from2: the PDUs of source 1 and of source 2.
  symbols: the equalised broadcast, for a constellation sink in message mode.

file_format: 1
