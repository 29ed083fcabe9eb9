/agent1/plant:
  ros__parameters:
    rate: 20.0
    exosystem.S: '[0.0 1.0; -2.0 0.0]'
    exosystem.F: '[0.0 -2.0]'
    plant.A: '[0.0 1.0; 0.0 0.0]'
    plant.B: '[0.0; 2.0]'
    plant.C: '[1.0 0.0]'
    plant.D: '[-0.0 2.0]'
    plant.E: '[2.4581713924388655 0.0; 0.0 1.0]'
    x0: '[1.0 0.0]'
