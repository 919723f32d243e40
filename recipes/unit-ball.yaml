name: unit-ball
description: The paper's base case, near its critical mass.
mass: 48
t_end: 1
