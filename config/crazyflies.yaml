# Three drones hold a turning triangle on a rising loop. Only one is informed.
# With --backend real each is on the topics of a MAVROS in its own namespace.
rate: 50
exosystem:
  path:
    waypoints: [[0, 0, 1], [1.2, 0, 1.1], [2.2, 1, 1.4], [1.2, 2, 1.2]]
    speed: 0.4
    turn: true
world:
  bounds: [[-2, -2, 0], [4, 4, 3]]
graph: {type: chain}
defaults:
  robot:
    type: drone
    pose: mavros/local_position/pose
    command: mavros/setpoint_velocity/cmd_vel
    stamped: true
    radius: 0.08
    max_linear: 1
agents:
  cf1: {offset: [0.6, 0, 0], robot: {start: [0.6, 0, 1, 0]}}
  cf2: {offset: [-0.3, 0.6, 0], shapes: {swapped: [-0.3, -0.6, 0]}, robot: {start: [-0.3, 0.6, 1, 0]}}
  cf3: {offset: [-0.3, -0.6, 0], shapes: {swapped: [-0.3, 0.6, 0]}, robot: {start: [-0.3, -0.6, 1, 0]}}
