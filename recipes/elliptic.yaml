name: elliptic
description: The parabolic-elliptic system, near its critical mass.
mass: 48
t_end: 1
epsilon: 0
k: 0
