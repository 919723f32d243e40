name: shifted-ball
description: The base case moved off the grid points, near its critical mass.
mass: 48
t_end: 1
density:
  shape: ball
  center: [0.16666666666666666, 0.16666666666666666, 0.16666666666666666]
