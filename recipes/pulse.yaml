name: pulse
description: Saragosti et al.'s pulse of bacteria runs along a channel at a steady speed (from Xinran-RUAN/AP-KEBTP).
t_end: 80
box: {x: [0, 100]}
species:
  u:
    start: exp(-x)
    taxis:
      c: 0.5/(slope(c) + 1e-6)
      n: 1.1/(slope(n) + 1e-6)
chemicals:
  c: {diffusion: 2, source: u, decay: 0.05}
  n: {start: 1000, diffusion: 0, source: -u*n}
cells: 1024
