"""When a machine gets its safe command: holds, the stop, and the checks on its sensors."""
