name: zoom
description: The paper's collapse, followed until the peak has grown a million times.
mass: 80
t_end: 0.1
zoom: 1e6
boundary: free
particles: 65536
modes: 14
dt: 1e-3
save_every: 0.05
order: 2
noise: paired
sampling: sobol
