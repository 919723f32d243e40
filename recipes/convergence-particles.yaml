name: convergence-particles
description: The paper's study of the number of particles, with its reference step t_end / 2048.
mass: 80
t_end: 0.01
dt: 4.8828125e-6
sweep:
  particles: [100, 200, 400, 800, 1600]
