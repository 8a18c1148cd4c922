"""The control plane: the ZMQ protocol, the controller, and drivers for surface boards."""
