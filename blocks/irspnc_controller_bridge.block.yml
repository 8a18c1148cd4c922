id: irspnc_controller_bridge
label: Controller Bridge
category: '[IRS PNC]/Symbols'
flags: [python]

parameters:
- id: address
  label: Address
  dtype: string
  default: ""
  hide: ${ 'none' if address else 'part' }
- id: timeout
  label: Timeout (s)
  dtype: real
  default: "10"
  hide: part
- id: keys
  label: Keys folder
  dtype: string
  default: ""
  hide: part

inputs:
- id: csi
  domain: message

outputs:
- id: phases
  domain: message

asserts:
- ${ timeout >= 0.1 }

templates:
  imports: from gnuradio import irspnc
  make: irspnc.controller_bridge(${address}, ${timeout}, ${keys})

documentation: |-
  Carries one channel block's requests to the controller process over ZMQ, and its phases back. Each block with a surface needs a bridge of its own.

  Input:
    csi: from an IRS Channel or a Destination Link.

  Output:
    phases: to the same block.

  Parameters:
    Address: of a controller started by `irspnc controller`, such as tcp://127.0.0.1:5770. If empty, the flowgraph runs one itself on a free loopback port.
    Timeout: the silence after which the controller counts as dead. That ends a lockstep run; a live one keeps its last phases.
    Keys folder: made by `irspnc keys`, for a controller on another host.

file_format: 1
