"""Reading and writing the scenario file."""
