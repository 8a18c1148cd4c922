"""The testbed: USRP set-up, slot timing, its nodes and controller, and the virtual radio."""
