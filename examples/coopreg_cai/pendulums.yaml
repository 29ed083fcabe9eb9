# Pendulums go to 1 rad under the paper's controller, which is designed on their linear model.
rate: 50
duration: 40
exosystem:
  signals: [{type: constant, value: 1}]
graph: {type: chain, size: 3}
defaults:
  plant: {type: pendulum, mass: {uniform: [0.8, 1.2]}, A: "[0 1; -9.81 -0.1]", B: [0, 1], C: [1, 0]}
  controller: {decay_rate: 2}
