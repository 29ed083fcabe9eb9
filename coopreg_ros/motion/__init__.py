"""How a formation moves: along waypoints, to goals, under a teleop, and between shapes."""
