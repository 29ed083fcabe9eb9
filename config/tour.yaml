# Four unlike robots tour a room. They change into a line for its door, and open out again.
# Only one is told the path. With --backend real each reads /NAME/odom and writes /NAME/cmd_vel.
rate: 25
exosystem:
  path:
    waypoints: [[-0.6, 1.4], [-1.9, 1.5], [-3.2, 0], [-2.2, -1.4], [-0.7, -1.5], [1, -1.5],
                [3.1, -1.5], [4.1, -0.4], [4.1, 1.2]]
    speed: 0.35
    turn: true
    shapes: [{from: 4, to: 6, shape: line}]   # between these waypoints, counted from 0
world:
  bounds: [[-4.5, -2.7], [5.2, 2.7]]
  obstacles:
    - {center: [-1.6, 0], radius: 0.35}
    - polygon: [[0.9, -2.7], [1.1, -2.7], [1.1, -2], [0.9, -2]]
    - polygon: [[0.9, -1], [1.1, -1], [1.1, 2.7], [0.9, 2.7]]
defaults:
  robot: {type: unicycle, max_linear: 0.6, max_angular: 2}
agents:
  small:
    neighbors: [exosystem]
    offset: [0.8, 0]
    robot: {radius: 0.12, lookahead: 0.08, start: [-1.1, 1.7, 3]}
  medium:
    neighbors: [small]
    offset: [0.25, 0.6]
    robot: {radius: 0.21, lookahead: 0.12, start: [-0.3, 0.7, 2.5], stamped: true}
  puck:
    neighbors: [small]
    offset: [-0.15, -0.65]
    robot: {type: holonomic, radius: 0.16, start: [-0.3, 2.3, 0]}
  large:
    neighbors: [medium]
    offset: [-0.75, 0.1]
    robot: {radius: 0.31, lookahead: 0.18, start: [0.45, 1.4, 3.1]}
