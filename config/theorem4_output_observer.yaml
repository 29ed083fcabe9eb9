# Theorem 4: only mu = F xi crosses the network. The uninformed agents hear each other both ways.
exosystem: {S: "[0 1; -2 0]", F: [0, -2], v0: [1, 0]}
observer: {type: output, initial_gain: 1, L: [0, 1.5]}
graph: {type: ring, size: 5, undirected: true}
defaults:
  plant: {A: "[0 1; 0 0]", B: [0, 2], C: [1, 0], E: [[{uniform: [1, 3]}, 0], [0, 1]]}
  controller: {Kx: [-4.95, -2.85], Kz: [8.1, 0.3]}
  x0: {uniform: [-2, 2]}
  xi0: {uniform: [-2, 2]}
