# The example of Li, Chen and Ding: Theorem 1's observer with Theorem 3's controller.
# The matrices, gains and random ranges are the paper's. The graph and initial states are ours.
version: 1
duration: 60
rate: 100
seed: 0

exosystem:
  S: [[0, 1], [-2, 0]]
  F: [[0, -2]]
  v0: [1, 0]

observer:
  type: state
  L: [[0], [1.5]]
  initial_gain: 2   # the paper asks only for d(0) >= 1

defaults:
  plant:
    A: [[0, 1], [0, 0]]
    B: [[0], [2]]
    C: [[1, 0]]
    D: [[0, 2]]
    E: [[{uniform: [1, 3]}, 0], [0, 1]]
  uncertainty:
    A: [[0, 0], [{uniform: [0, 0.06]}, {uniform: [0, 0.06]}]]
  controller:
    type: internal_model
    G1: [[0, 1], [-2, 0]]
    G2: [[0], [1]]
    Kx: [[-4.95, -2.85]]
    Kz: [[8.1, 0.3]]

# agent2 -> agent3 -> agent4 -> agent2 is a cycle.
agents:
  agent1: {neighbors: [exosystem], x0: [1, 0]}
  agent2: {neighbors: [agent1, agent4], x0: [-1, 0.5]}
  agent3: {neighbors: [agent2], x0: [2, -1]}
  agent4: {neighbors: [agent3], x0: [-2, 0]}
  agent5: {neighbors: [agent1], x0: [0.5, 1]}
  agent6: {neighbors: [agent4, agent5], x0: [-0.5, -1]}
