# Unlike vehicles keep their gaps behind a leader at 15 m/s, up a 5% slope.
# Each hears only the vehicle ahead, and none knows its true load.
# v = (leader's position, leader's speed, slope). x = (position, speed, drive acceleration).
exosystem:
  signals:
    - {type: ramp, slope: 15}
    - {type: constant, value: 0.05}

defaults:
  plant:
    C: [1, 0, 0]
    D: [-1, 0, 0]
    E: "[0 0 0; 0 0 -9.81; 0 0 0]"
  uncertainty:
    A: [[0, 0, 0], [0, 0, {uniform: [-0.2, 0]}], [0, 0, 0]]   # up to 25% more mass
  controller: {decay_rate: 0.3}
  xi0: [0, 15, 0]
  limits: {input_min: -5, input_max: 3}                       # m/s^2

agents:
  car:
    neighbors: [exosystem]
    plant: {A: "[0 1 0; 0 -0.02 1; 0 0 -5]", B: [0, 0, 5]}
    offset: -10
    x0: [-12, 14, 0]
  van:
    neighbors: [car]
    plant: {A: "[0 1 0; 0 -0.03 1; 0 0 -3]", B: [0, 0, 3]}
    offset: -25
    x0: [-26, 15, 0]
  truck:
    neighbors: [van]
    plant: {A: "[0 1 0; 0 -0.015 1; 0 0 -1.5]", B: [0, 0, 1.5]}
    offset: -45
    x0: [-44, 15, 0]
  scooter:   # its motor has no lag worth modelling
    neighbors: [truck]
    plant: {A: "[0 1; 0 -0.05]", B: [0, 1], C: [1, 0], E: "[0 0 0; 0 0 -9.81]"}
    uncertainty: {A: null, B: [0, -0.15]}
    offset: -65
    x0: [-67, 14]
