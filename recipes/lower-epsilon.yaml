name: lower-epsilon
description: The base case with a faster chemical, near its critical mass.
mass: 48
t_end: 1
epsilon: 8.0e-5
