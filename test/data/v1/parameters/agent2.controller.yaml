/agent2/controller:
  ros__parameters:
    rate: 20.0
    exosystem.S: '[0.0 1.0; -2.0 0.0]'
    exosystem.F: '[0.0 -2.0]'
    plant.A: '[0.0 1.0; 0.0 0.0]'
    plant.B: '[0.0; 2.0]'
    plant.C: '[1.0 0.0]'
    plant.D: '[-0.0 2.0]'
    plant.E: '[1.5513174256737234 0.0; 0.0 1.0]'
    observer.L: '[0.0; 1.5]'
    observer.initial_gain: 3.0
    controller.poles: '[-1.5 -2.0 -2.5 -3.0]'
    limits.input_min: '[-30.0]'
    limits.input_max: '[30.0]'
    xi0: '[0.0 0.0]'
    neighbors: 1
    faults: true
    noise: 0.0
    seed: 90275392099829
    neighbor_0.delay: 0.1
    neighbor_0.seed: 189669077758605
