version: 1
duration: 6.0
rate: 10.0
exosystem:
  path:
    waypoints: '[0.0 0.0 1.0; 0.6 0.0 1.2; 1.0 0.4 1.2]'
    speed: 0.3
    turn: true
    shapes:
    - from: 1
      to: 2
      shape: scale_1_0.8
world:
  bounds: '[-3.0 -3.0 0.0; 4.0 3.0 3.0]'
  obstacles: '[0.0 -2.0 2.0 0.3; 1.0 3.0 -2.0 0.0; 1.0 3.5 -2.0 0.0; 1.0 3.5 -1.0 0.0]'
agents:
  rover:
    shapes:
      scale_1_0.8: '[0.0 0.4]'
    offset: '[0.0 0.5]'
    robot:
      type: unicycle
      odometry: odom
      command: cmd_vel
      start: '[-0.2 0.5 0.0]'
      max_linear: 0.5
      radius: 0.15
      margin: 0.03
      lag: 0.05
      height: 0.2
  bee:
    plant:
      delay: 0.1
    shapes:
      scale_1_0.8: '[0.0 -0.4 0.0]'
    offset: '[0.0 -0.5 0.0]'
    robot:
      type: drone
      odometry: odom
      command: cmd_vel
      frame: body
      start: '[0.0 -0.5 0.9 0.0]'
      max_linear: 0.5
      radius: 0.1
      lag: 0.3
      downwash: 2.0
      max_tilt: 1.0
  cart:
    plant:
      A: '[0.9 0.0; 0.0 0.8]'
      B: '[0.1 0.0; 0.0 0.1]'
      C: '[1.0 0.0; 0.0 1.0]'
      E: '[0.0 0.0 0.0 0.0 0.0 0.0 0.0 0.0 0.0 0.0 0.0 0.0 0.0 0.0 0.0 0.0 0.0 0.0 0.0 0.0 0.0 0.0 0.0 0.0 0.0 0.0 0.0 0.0 0.0 0.0 0.0 0.0; 0.0 0.0 0.0 0.0 0.0 0.0 0.0 0.0 0.0 0.0 0.0 0.0 0.0 0.0 0.0 0.0 0.0 0.0 0.0 0.0 0.0 0.0 0.0 0.0 0.0 0.0 0.0 0.0 0.0 0.0 0.0 0.0]'
      dt: 0.1
    shapes:
      scale_1_0.8: '[0.0 0.0]'
  arm:
    disturbances:
      S: '[0.0]'
      E: '[0.0; 0.0; 0.0; 0.0]'
      v0: '[0.0]'
    shapes:
      scale_1_0.8: '[0.0 0.0]'
    robot:
      type: joints
      joint_states: joint_states
      command: table/commands
      joints:
      - x
      - y
      interface: position
      max_speed: '[1.0 1.0]'
graph:
  switching:
  - for: 0.2
    neighbors:
      rover:
        exosystem: 1.0
      bee:
        rover: 2.0
  - for: 0.2
    neighbors:
      cart:
        rover: 1.0
      arm:
        rover: 0.5
