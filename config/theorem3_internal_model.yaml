# Theorem 3: an internal model, with designed gains, rejects errors in A, B, C and E.
exosystem: {S: "[0 1; -2 0]", F: [0, -2], v0: [1, 0]}
graph: {type: random, size: 6}
observer: {initial_gain: 2}
defaults:
  plant: {A: "[0 1; 0 0]", B: [0, 2], C: [1, 0]}
  uncertainty:
    A: {uniform: [-0.1, 0.1]}
    B: {uniform: [-0.1, 0.1]}
    C: {uniform: [-0.1, 0.1]}
    E: {uniform: [-1, 1]}
  controller: {type: internal_model, decay_rate: 1}
  x0: {uniform: [-2, 2]}
  xi0: {uniform: [-2, 2]}
