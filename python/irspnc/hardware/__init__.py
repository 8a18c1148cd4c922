"""Radios and their slots: USRP set-up, alignment, and a node of the testbed."""
