name: lower-chi
description: The base case with less attraction, near its critical mass.
mass: 60
t_end: 1
chi: 0.8
