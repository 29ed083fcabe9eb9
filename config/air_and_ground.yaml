# Two drones fly above two wheeled robots, in a wind. All share one path, and only one is told it.
# The drones climb and sink with it, and the rovers follow its x and y.
rate: 25
exosystem:
  path:
    waypoints: [[-2, -1, 1], [0, -1, 1.4], [1.8, 0, 1.6], [0, 1, 1.4], [-2, 1, 1]]
    turn: true
world:
  bounds: [[-3.5, -2.5, 0], [3.5, 2.5, 2.8]]
graph: {type: chain}
agents:
  rover:
    offset: [0.5, 0]
    robot: {type: unicycle, radius: 0.15, max_linear: 0.5, start: [-1.8, -1, 0]}
  puck:
    offset: [-0.5, 0]
    robot: {type: holonomic, radius: 0.2, max_linear: 0.5, start: [-2.6, -1.2, 0]}
  bee:
    offset: [0.3, 0.55, 0]
    robot: {type: drone, radius: 0.1, max_linear: 1, start: [-1.8, -0.2, 0.5, 0]}
    disturbances: &wind
      signals: [{type: constant, value: 0.3}]   # the drift in m/s, along x
      E: [0, 0, 0, 3.33, 0, 0]                  # over the lag of 0.3 s
  wasp:
    offset: [0.3, -0.55, 0.3]
    plant: {delay: 0.08}                        # its radio
    robot: {type: drone, radius: 0.15, max_linear: 1, start: [-1.8, -1.8, 0.6, 0]}
    disturbances: *wind
