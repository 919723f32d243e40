name: lower-k
description: The base case with a slower decay of the chemical, near its critical mass.
mass: 48
t_end: 1
k: 0.08
