/agent2/plant:
  ros__parameters:
    rate: 20.0
    exosystem.S: '[0.0 1.0; -2.0 0.0]'
    exosystem.F: '[0.0 -2.0]'
    plant.A: '[0.0 1.0; 0.0 0.0]'
    plant.B: '[0.0; 2.0]'
    plant.C: '[1.0 0.0]'
    plant.D: '[-0.0 2.0]'
    plant.E: '[1.5513174256737234 0.0; 0.0 1.0]'
    x0: '[1.0 0.0]'
