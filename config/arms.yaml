# Two unlike arms with position servos wave as one. Only the first is informed.
# With --backend real one takes an array, as forward_command_controller does, and one trajectories.
rate: 50
exosystem:
  signals:
    - {type: sinusoid, frequency: 1, amplitude: 0.4}
    - {type: sinusoid, frequency: 1, amplitude: 0.3, phase: 1.57}
graph: {type: chain}
defaults:
  robot: {type: joints, interface: position, min_position: -2, max_position: 2, max_speed: 1}
agents:
  light:
    robot: {joints: [shoulder, elbow], command: forward_position_controller/commands}
  heavy:
    robot:
      joints: [shoulder, elbow]
      command: joint_trajectory_controller/joint_trajectory
      trajectory: true
