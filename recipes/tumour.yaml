name: tumour
description: A tumour of three lumps invades an uneven matrix, which its enzyme dissolves (Anderson and Chaplain's model, as in arXiv 2407.05626).
t_end: 4
box: 1.4
boundary: walls
species:
  n:
    start: exp(-200*r^2) + 0.8*exp(-200*((x-0.13)^2 + (y-0.08)^2 + z^2)) + 0.6*exp(-200*((x+0.06)^2 + (y-0.05)^2 + (z-0.13)^2))
    diffusion: 5e-4
    taxis: {f: 5e-3}
chemicals:
  f:
    start: (0.7 + 0.3*sin(14*x + 1)*sin(12*y + 1)*cos(10*z))*(1 - exp(-200*r^2)/2)
    diffusion: 0
    source: -10*m*f
  m: {start: exp(-200*r^2)/2, diffusion: 1e-3, source: 0.1*n}
method: mesh
particles: 524288
modes: 40
dt: 0.1
save_every: 1
save_particles: 20000
order: 2
noise: paired
sampling: sobol
