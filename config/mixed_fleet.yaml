# Agents of 2 to 6 states and 2 or 3 inputs follow one circle against a constant wind.
# Two are informed, and all three controllers are in use. v = (circle, wind).
exosystem:
  S: "[0 -1 0; 1 0 0; 0 0 0]"
  v0: [1, 0, 0.5]

defaults:
  plant: {D: "[-1 0 0; 0 -1 0]"}
  x0: {uniform: [-1, 1]}

agents:
  stage:      # commanded in velocity
    neighbors: [exosystem]
    plant: {A: "[0 0; 0 0]", B: "[1 0; 0 1]", C: "[1 0; 0 1]"}
    controller: {type: feedforward}
  gantry:     # one axis in velocity, the other in force
    neighbors: [stage]
    plant:
      A: "[0 0 0; 0 0 1; 0 0 -0.5]"
      B: "[1 0; 0 0; 0 2]"
      C: "[1 0 0; 0 1 0]"
      E: "[0 0 0; 0 0 0; 0 0 1]"
  hovercraft: # three thrusters for two axes
    neighbors: [gantry, drone]
    plant:
      A: "[0 0 1 0; 0 0 0 1; 0 0 -0.1 0; 0 0 0 -0.1]"
      B: "[0 0 0; 0 0 0; 1 -0.5 -0.5; 0 0.87 -0.87]"
      C: "[1 0 0 0; 0 1 0 0]"
      E: "[0 0 0; 0 0 0; 0 0 1; 0 0 0.3]"
    uncertainty: {B: "[0 0 0; 0 0 0; -0.1 0 0; 0 0.1 0]"}
  boat:       # one slow engine, and only its position is measured
    neighbors: [hovercraft]
    plant:
      A: "[0 0 1 0 0; 0 0 0 1 0; 0 0 -0.4 0.2 1; 0 0 -0.2 -0.8 0; 0 0 0 0 -2]"
      B: "[0 0; 0 0; 0 0; 0 1; 2 0]"
      C: "[1 0 0 0 0; 0 1 0 0 0]"
      E: "[0 0 0; 0 0 0; 0 0 0.5; 0 0 0.5; 0 0 0]"
    controller: {type: output_feedback}
  drone:      # position, velocity and tilt in each axis
    neighbors: [exosystem]
    plant:
      A: "[0 0 1 0 0 0; 0 0 0 1 0 0; 0 0 0 0 9.81 0; 0 0 0 0 0 9.81; 0 0 0 0 -6 0; 0 0 0 0 0 -6]"
      B: "[0 0; 0 0; 0 0; 0 0; 6 0; 0 6]"
      C: "[1 0 0 0 0 0; 0 1 0 0 0 0]"
      E: "[0 0 0; 0 0 0; 0 0 2; 0 0 0; 0 0 0; 0 0 0]"
    controller: {error: measured}
