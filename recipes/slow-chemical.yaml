name: slow-chemical
description: With epsilon = 0.1, mass 40 spreads out and mass 160 collapses.
t_end: 1
epsilon: 0.1
box: 12
density: {shape: ball, radius: 0.8}
stop_on_blowup: true
sweep:
  mass: [40, 160]
