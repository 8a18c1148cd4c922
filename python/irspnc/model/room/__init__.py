"""Rooms: where everything stands, the rays between, and the channels that they make."""
