"""Instrument drivers, the VISA link and the simulator."""
