"""The bases that several of an agent's nodes share."""
