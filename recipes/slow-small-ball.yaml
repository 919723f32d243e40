name: slow-small-ball
description: A ball of radius 0.8 with epsilon = 0.1, near its critical mass.
mass: 43
t_end: 1
epsilon: 0.1
box: 12
density: {shape: ball, radius: 0.8}
