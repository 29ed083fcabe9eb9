# Theorem 1: estimates agree on a directed ring, from far apart, with no knowledge of the graph.
# Look at the figures "estimates" and "gains".
exosystem: {S: "[0 1; -2 0]", F: [0, -2], v0: [1, 0]}
observer: {initial_gain: 1}   # low, so that it has to adapt
graph: {type: ring, size: 5}
defaults:
  plant: {A: -1, B: 1, C: 1}
  xi0: {uniform: [-5, 5]}
