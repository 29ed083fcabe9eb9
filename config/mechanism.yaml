# A force-driven two-axis gantry traces an ellipse. The model is 30% too light.
# x = (rail, carriage, their velocities); u = the two forces in N.
duration: 20
exosystem:
  S: "[0 1.5; -1.5 0]"
  F: "[0.2 0; 0 0.1]"
  v0: [0, 1]
agents:
  gantry:
    neighbors: [exosystem]
    plant:
      A: "[0 0 1 0; 0 0 0 1; 0 0 0 0; 0 0 0 0]"
      B: "[0 0; 0 0; 0.25 0; 0 1]"        # 4 kg and 1 kg
      C: "[1 0 0 0; 0 1 0 0]"
    uncertainty: {B: "[0 0; 0 0; -0.0577 0; 0 -0.2308]"}
    controller: {decay_rate: 1}
    limits: {input: 20}
    robot:
      type: joints
      joints: [rail, carriage]
      joint_states: /joint_states
      command: /forward_effort_controller/commands
