"""One agent's controller from sample to sample."""
