# Theorem 5: the controllers hear only their plant's output and their neighbors' mu.
duration: 80
exosystem: {S: "[0 1; -2 0]", F: [0, -2], v0: [1, 0]}
observer: {type: output, initial_gain: 1}
graph: {type: chain, size: 4, undirected: true}
defaults:
  plant: {A: "[0 1; 0 0]", B: [0, 2], C: [1, 0], E: [[{uniform: [1, 3]}, 0], [0, 1]]}
  uncertainty:
    A: [[0, 0], [{uniform: [0, 0.06]}, {uniform: [0, 0.06]}]]
  controller: {type: output_feedback}
  x0: {uniform: [-2, 2]}
  xi0: {uniform: [-2, 2]}
