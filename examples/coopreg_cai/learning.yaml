# Only agent1 is told S. The others learn it over a bad network.
rate: 50
duration: 30
exosystem:
  signals: [{type: sinusoid, frequency: 1}]
graph: {type: ring, size: 4}
network: {delay: 0.1, loss: 0.2}
observer: {type: cai, mu1: 10}
defaults:
  plant: {A: [[0, 1], [{uniform: [-1, 1]}, 0]], B: [0, 1], C: [1, 0], E: "[0 0; 0 0.5]"}
  controller: {type: cai}
