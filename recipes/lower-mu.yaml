name: lower-mu
description: The base case with less diffusion, near its critical mass.
mass: 38
t_end: 1
mu: 0.8
