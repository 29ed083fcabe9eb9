# Theorem 4: only mu = F xi crosses the network. The uninformed agents hear each other both ways.
exosystem: {S: "[0 1; -2 0]", F: [0, -2], v0: [1, 0]}
observer: {type: output}
graph: {type: ring, size: 5, undirected: true}
defaults:
  plant: {A: "[0 1; 0 0]", B: [0, 2], C: [1, 0], E: [[{uniform: [1, 3]}, 0], [0, 1]]}
  x0: {uniform: [-2, 2]}
  xi0: {uniform: [-2, 2]}
