"""Makes derived readings from measured ones, live and for stored history."""
