id: irspnc_testbed_node
label: Testbed Node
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
- id: receiver
  label: USRP Source ID
  dtype: string
  default: irspnc_testbed_receiver_0
  hide: part
- id: send
  label: Send File
  dtype: file_open
  default: ''
  hide: ${ 'none' if role == 'source' else 'all' }
- id: tun
  label: TUN Device
  dtype: string
  default: ''
  hide: ${ 'part' if role == 'source' else 'all' }
- id: out
  label: Output Folder
  dtype: string
  default: ''
  hide: ${ 'all' if role == 'relay' else 'none' }
- id: record
  label: Record To
  dtype: string
  default: ''
  hide: ${ 'none' if role == 'relay' else 'all' }

inputs:
- label: rx
  domain: stream
  dtype: complex
  multiplicity: ${ antennas if role == 'relay' else role.inputs }
- id: async_msgs
  domain: message
  optional: true
  hide: ${ role == 'destination' }

outputs:
- label: tx
  domain: stream
  dtype: complex
  multiplicity: ${ antennas if role == 'relay' else role.outputs }
  hide: ${ role == 'destination' }

asserts:
- ${ role == 'relay' or side in (1, 2) }

templates:
  imports: from gnuradio import irspnc
  make: |-
    irspnc.testbed_node(
        ${config},
        ${ '"relay"' if role == 'relay' else '"%s" + str(%s)' % (role, side) },
        lambda: getattr(self, ${receiver}),
    % if role == 'source':
        send=${send},
        tun=${tun},
    % endif
    % if role == 'relay':
        record=${record},
    % else:
        out=${out},
    % endif
    )

documentation: |-
  A source, the relay or a destination of a testbed. It keeps the slots, talks to the controller (`irspnc node controller`), and sends nothing until every node is there. Its state goes to the console.

  Inputs rx: the antennas, from a Testbed USRP Source.
  Input async_msgs: from the Testbed USRP Sink, to count late bursts and underflows.
  Outputs tx: timed bursts, for the Testbed USRP Sink.

  Testbed File, Role, Number: as in the two USRP blocks.
  Antennas: the relay's, as nodes.relay.antennas in the file.
  USRP Source ID: the block whose clock the node reads.
  Send File: a source's message. Empty sends test data.
  TUN Device: in two-way, the name of a device to make. Its IP packets take the files' place.
  Output Folder: a destination, or a two-way source, writes both files to its d1 or d2 in here.
  Record To: the relay records its antennas as SigMF under this name.

file_format: 1
