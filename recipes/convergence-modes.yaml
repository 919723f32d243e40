name: convergence-modes
description: The paper's study of the number of modes, with its reference step t_end / 2048.
mass: 80
t_end: 0.01
dt: 4.8828125e-6
sweep:
  modes: [6, 8, 10, 12]
