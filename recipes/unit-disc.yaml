name: unit-disc
description: Not in the paper. The classical 2D system, near its critical mass for t = 1.
mass: 28
t_end: 1
dim: 2
epsilon: 0
k: 0
