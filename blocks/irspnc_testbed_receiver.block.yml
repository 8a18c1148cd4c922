id: irspnc_testbed_receiver
label: Testbed USRP Source
category: '[IRS PNC]/Testbed'
flags: [python, throttle]

parameters:
- id: config
  label: Testbed File
  dtype: file_open
  default: testbed.toml
- id: role
  label: Role
  dtype: enum
  default: source
  options: [source, relay, destination]
  option_labels: [Source, Relay, Destination]
  option_attributes:
    inputs: [1, 2, 1]
    outputs: [1, 2, 0]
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

outputs:
- label: rx
  domain: stream
  dtype: complex
  multiplicity: ${ antennas if role == 'relay' else role.inputs }

asserts:
- ${ role == 'relay' or side in (1, 2) }

templates:
  imports: from gnuradio import irspnc
  make: |-
    irspnc.testbed_receiver(${config}, ${ '"relay"' if role == 'relay' else '"%s" + str(%s)' % (role, side) })

documentation: |-
  A UHD USRP Source, set up from a testbed file: device, references, rate, frequency and gain.

  It opens nothing unless the file gives the role's device and a frequency, and it stops the flowgraph from starting if a reference does not lock.

  Outputs: one stream for each antenna, with rx_time tags.

  Testbed File: `irspnc testbed --template` prints one to start from.
  Role, Number: which radio of the file this is.
  Antennas: the relay's, as nodes.relay.antennas in the file.

file_format: 1
