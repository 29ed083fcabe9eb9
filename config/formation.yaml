# Three wheeled robots of different sizes hold a triangle on a circle of 1 m. Only one is informed.
# With --backend real each reads /NAME/odom and writes /NAME/cmd_vel.
duration: 40
rate: 50
exosystem:
  S: "[0 -0.25; 0.25 0]"
  v0: [1, 0]
defaults:
  robot: {type: unicycle, max_linear: 0.5, max_angular: 2}
agents:
  small:
    neighbors: [exosystem]
    offset: [0, 0.7]
    robot: {start: [0.7, 0.4, 1.0], lookahead: 0.08}
  medium:
    neighbors: [small]
    offset: [-0.6, -0.35]
    robot: {start: [0.1, -0.8, 1.57], lookahead: 0.12, stamped: true}
  large:
    neighbors: [medium]
    offset: [0.6, -0.35]
    robot: {start: [1.8, -0.9, 2.0], lookahead: 0.18}
