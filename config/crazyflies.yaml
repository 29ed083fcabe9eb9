# Three drones hold a turning triangle on a rising loop. Only one is informed.
# This CANNOT drive a real Crazyflie, whose driver has none of these topics: see docs/drones.md.
# They are those of a MAVROS, which examples/rotorpy_world.py gives to simulated Crazyflies.
# Each autopilot counts from where it stood on the ground, and start says where that is.
rate: 50
exosystem:
  path:
    waypoints: [[0, 0, 1], [1.2, 0, 1.1], [2.2, 1, 1.4], [1.2, 2, 1.2]]
    speed: 0.4
    turn: true
    wait: 4   # for the climb
world:
  bounds: [[-2, -2, 0], [4, 4, 3]]
graph: {type: chain}
defaults:
  robot:
    type: drone
    odometry: mavros/local_position/odom
    command: mavros/setpoint_velocity/cmd_vel
    stamped: true
    radius: 0.08
    max_linear: 1
agents:
  cf1: {offset: [0.6, 0, 0], robot: {start: [0.6, 0, 0, 0]}}
  cf2: {offset: [-0.3, 0.6, 0], shapes: {swapped: [-0.3, -0.6, 0]}, robot: {start: [-0.3, 0.6, 0, 0]}}
  cf3: {offset: [-0.3, -0.6, 0], shapes: {swapped: [-0.3, 0.6, 0]}, robot: {start: [-0.3, -0.6, 0, 0]}}
