"""The wrappers that run plug-ins, and the built-in laws as plug-ins."""
