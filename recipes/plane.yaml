name: plane
description: Not in the paper. The classical 2D system on both sides of 8 pi = 25.13.
t_end: 0.6
dim: 2
epsilon: 0
k: 0
box: 12
modes: 48
particles: 4000
sweep:
  mass: [20, 24, 32]
