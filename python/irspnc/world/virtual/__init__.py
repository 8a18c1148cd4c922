"""A radio that UHD opens like a USRP, and the air and the surface around it."""
