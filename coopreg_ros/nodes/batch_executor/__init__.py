"""A process's simulated agents, stepped together in place of their nodes."""
