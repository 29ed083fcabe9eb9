# The robots of the tour swap places across a circle, each deciding for itself how to pass.
duration: 30
rate: 25
exosystem:
  signals: [{type: constant, value: 0}, {type: constant, value: 0}]
graph: {type: chain}
defaults:
  robot: {type: unicycle, max_linear: 0.6, max_angular: 2}
agents:
  small:
    offset: [-1.5, 0]
    robot: {radius: 0.12, lookahead: 0.08, start: [1.5, 0, 3.14]}
  medium:
    offset: [0, -1.5]
    robot: {radius: 0.21, lookahead: 0.12, start: [0, 1.5, -1.57], stamped: true}
  puck:
    offset: [0, 1.5]
    robot: {type: holonomic, radius: 0.16, start: [0, -1.5, 0]}
  large:
    offset: [1.5, 0]
    robot: {radius: 0.31, lookahead: 0.18, start: [-1.5, 0, 0]}
