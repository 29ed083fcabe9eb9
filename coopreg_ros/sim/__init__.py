"""The simulated world, which the nodes use too, and the fleet without ROS."""
