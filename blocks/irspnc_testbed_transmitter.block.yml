id: irspnc_testbed_transmitter
label: Testbed USRP Sink
category: '[IRS PNC]/Testbed'
flags: [python]

parameters:
- id: config
  label: Testbed File
  dtype: file_open
  default: testbed.toml
- id: role
  label: Role
  dtype: enum
  default: source
  options: [source, relay]
  option_labels: [Source, Relay]
  option_attributes:
    inputs: [1, 2]
    outputs: [1, 2]
- id: side
  label: Number
  dtype: int
  default: '1'
  hide: ${ 'all' if role == 'relay' else 'none' }
- id: antennas
  label: Antennas
  dtype: int
  default: '2'
  options: ['1', '2']
  hide: ${ 'part' if role == 'relay' else 'all' }

inputs:
- label: tx
  domain: stream
  dtype: complex
  multiplicity: ${ antennas if role == 'relay' else role.outputs }

outputs:
- id: async_msgs
  domain: message
  optional: true

asserts:
- ${ role == 'relay' or side in (1, 2) }

templates:
  imports: from gnuradio import irspnc
  make: |-
    irspnc.testbed_transmitter(${config}, ${ '"relay"' if role == 'relay' else '"%s" + str(%s)' % (role, side) })

documentation: |-
  A UHD USRP Sink for timed bursts, set up from a testbed file. Transmit only where you are permitted to.

  Inputs: one stream for each antenna. Each burst starts with the tags tx_time and packet_len.
  Output async_msgs: the radio's reports of late bursts and underflows, for the Testbed Node.

  Testbed File: `irspnc testbed --template` prints one to start from.
  Role, Number: which radio of the file this is.
  Antennas: the relay's, as nodes.relay.antennas in the file.

file_format: 1
