# Late, reordered and lost messages, then an outage during which the reference changes.
duration: 120
exosystem:
  S: "[0 1; -2 0]"
  F: [0, -2]
  v0: [1, 0]
  changes: [{at: 45, v: [0, 3]}]
graph: {type: chain, size: 6}
defaults:
  plant: {A: "[0 1; 0 0]", B: [0, 2], C: [1, 0], E: [[{uniform: [1, 3]}, 0], [0, 1]]}
  x0: {uniform: [-2, 2]}
network:
  delay: 0.2
  jitter: 0.05
  loss: 0.3
  outages: [{from: agent3, to: agent4, start: 40, end: 60}]
