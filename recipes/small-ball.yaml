name: small-ball
description: A ball of radius 0.8, near its critical mass.
mass: 39
t_end: 1
density: {shape: ball, radius: 0.8}
