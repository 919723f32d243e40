name: convergence-dt
description: The paper's study of the time step, from t_end / 16 to t_end / 256.
mass: 80
t_end: 0.01
sweep:
  dt: [6.25e-4, 3.125e-4, 1.5625e-4, 7.8125e-5, 3.90625e-5]
