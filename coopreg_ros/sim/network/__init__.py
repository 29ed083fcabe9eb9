"""Simulated links and beacons, with their delay, loss and noise."""
