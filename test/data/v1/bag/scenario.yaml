version: 1
duration: 1.0
rate: 20.0
exosystem:
  S: '[0.0 1.0; -2.0 0.0]'
  F: '[0.0 -2.0]'
  v0: '[1.0 0.0]'
agents:
  agent1:
    neighbors:
    - exosystem
    plant:
      A: '[0.0 1.0; 0.0 0.0]'
      B: '[0.0; 2.0]'
      C: '[1.0 0.0]'
      D: '[-0.0 2.0]'
      E: '[2.4581713924388655 0.0; 0.0 1.0]'
    x0: '[1.0 0.0]'
    observer:
      L: '[0.0; 1.5]'
      initial_gain: 3.0
    controller:
      poles: '[-1.5 -2.0 -2.5 -3.0]'
    limits:
      input_min: '[-30.0]'
      input_max: '[30.0]'
  agent2:
    neighbors:
    - agent1
    plant:
      A: '[0.0 1.0; 0.0 0.0]'
      B: '[0.0; 2.0]'
      C: '[1.0 0.0]'
      D: '[-0.0 2.0]'
      E: '[1.5513174256737234 0.0; 0.0 1.0]'
    x0: '[1.0 0.0]'
    observer:
      L: '[0.0; 1.5]'
      initial_gain: 3.0
    controller:
      poles: '[-1.5 -2.0 -2.5 -3.0]'
    limits:
      input_min: '[-30.0]'
      input_max: '[30.0]'
network:
  links:
  - from: agent1
    to: agent2
    delay: 0.1
