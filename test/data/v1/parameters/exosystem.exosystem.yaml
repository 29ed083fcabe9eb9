/exosystem/exosystem:
  ros__parameters:
    rate: 20.0
    exosystem.S: '[0.0 1.0; -2.0 0.0]'
    exosystem.F: '[0.0 -2.0]'
    exosystem.v0: '[1.0 0.0]'
