"""The ROS 2 nodes and the process that hosts them: the only place that imports rclpy."""
