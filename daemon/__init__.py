"""The five roles, and what they share: configuration, bus, journal, store and command line."""
