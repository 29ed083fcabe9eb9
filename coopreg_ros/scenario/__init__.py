"""The scenario file, and the deployment plan that follows from it."""
