rate: 10
duration: 6
exosystem:
  path:
    waypoints: [[0, 0, 1], [0.6, 0, 1.2], [1, 0.4, 1.2]]
    speed: 0.3
    turn: true
    shapes: [{from: 1, to: 2, scale: [1, 0.8]}]
world:
  bounds: [[-3, -3, 0], [4, 3, 3]]
  obstacles: [{center: [-2, 2], radius: 0.3}, {polygon: [[3, -2], [3.5, -2], [3.5, -1]]}]
graph:
  switching:
    - {for: 0.2, neighbors: {rover: [exosystem], bee: {rover: 2}}}
    - {for: 0.2, neighbors: {cart: [rover], arm: {rover: 0.5}}}
agents:
  rover:
    offset: [0, 0.5]
    robot: {type: unicycle, radius: 0.15, margin: 0.03, lag: 0.05, height: 0.2, start: [-0.2, 0.5, 0]}
  bee:
    offset: [0, -0.5, 0]
    plant: {delay: 0.1}
    robot: {type: drone, radius: 0.1, downwash: 2, frame: body, start: [0, -0.5, 0.9, 0]}
  cart:
    plant: {A: "[0.9 0; 0 0.8]", B: "[0.1 0; 0 0.1]", C: "[1 0; 0 1]", dt: 0.1}
  arm:
    robot: {type: joints, joints: [x, y], command: table/commands, interface: position, max_speed: 1}
