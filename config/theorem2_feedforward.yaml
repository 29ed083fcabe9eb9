# Theorem 2: feedforward from the regulator equations. It is exact only if the model is.
exosystem: {S: "[0 1; -2 0]", F: [0, -2], v0: [1, 0]}
observer: {initial_gain: 1}
graph: {type: tree, size: 5}
defaults:
  plant: {A: "[0 1; 0 0]", B: [0, 2], C: [1, 0], E: [[{uniform: [1, 3]}, 0], [0, 1]]}
  controller: {type: feedforward, poles: [-2, -2]}
  x0: {uniform: [-2, 2]}
  xi0: {uniform: [-2, 2]}
