id: irspnc_packet_source
label: Packet Source
category: '[IRS PNC]/Packet link'
flags: [python]

parameters:
- id: source
  label: Source
  dtype: enum
  options: ['1', '2']
- id: topology
  label: Topology
  dtype: enum
  options: [butterfly, two-way]
  option_labels: [Butterfly, Two-way]
  hide: part
- id: modulation
  label: Modulation
  dtype: enum
  default: qpsk
  options: [bpsk, qpsk, 16qam]
  option_labels: [BPSK, QPSK, 16-QAM]
- id: packet_bytes
  label: Packet bytes
  dtype: int
  default: '1500'
- id: code
  label: Code
  dtype: enum
  options: [convolutional, ldpc, ldpc-2/3, ldpc-3/4, ldpc-5/6]
  option_labels: [Convolutional 1/2, LDPC 1/2, LDPC 2/3, LDPC 3/4, LDPC 5/6]
  hide: part
- id: max_delay
  label: Longest wait (s)
  dtype: real
  default: '0'
  hide: ${ 'none' if max_delay else 'part' }

inputs:
- {domain: message, id: pdus}
- {domain: message, id: command, optional: true}

outputs:
- {domain: stream, dtype: complex}
- {domain: message, id: report, optional: true}
- domain: message
  id: sent
  optional: true
  hide: ${ topology == 'butterfly' }

asserts:
- ${ 64 <= packet_bytes <= 4096 }

templates:
  imports: from gnuradio import irspnc
  make: |-
    irspnc.packet_source(
        ${source}, '${topology}', '${modulation}', ${packet_bytes}, code='${code}', max_delay=${max_delay})

documentation: |-
  Sends each PDU, of any length, as coded OFDM bursts, and repeats what is lost.

  Inputs
  pdus: PDUs of bytes, from Socket PDU, Tagged Stream to PDU or the like.
  command: from Link Control, which grants the slots and passes on acknowledgements.

  Outputs
  out: slots of samples, each with a packet_len tag. Peaks stay under 0.7.
  report: to Link Control. Left unwired, each packet is sent once, straight away.
  sent: in two-way, to the Packet Destination of the same number.

  Parameters
  Source: 1 or 2. Each has preambles and pilots of its own.
  Modulation, Code: the same for both sources. A Link Control that adapts chooses its own.
  Packet bytes: the payload of one burst, 64 to 4096. Longer PDUs are cut up.
  Longest wait: 0 keeps every PDU. Otherwise one that has waited so long is dropped, as in a router,
  and small ones share a burst. Use it for UDP and IP.

file_format: 1
