"""Every status, request and reply on the bus, as the struct that both ends use."""
