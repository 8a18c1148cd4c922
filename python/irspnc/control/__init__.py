"""One ZMQ transport, the controllers that talk over it, and drivers for surface boards."""
