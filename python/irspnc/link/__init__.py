"""What a source, the relay, a destination and their controller do, with no clock and no I/O."""
