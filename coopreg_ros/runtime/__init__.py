"""What every node stands on: the host, its clock and stop, transport, health and parameters."""
