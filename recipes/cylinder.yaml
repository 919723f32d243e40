name: cylinder
description: Bacteria on a cylinder's wall, with oxygen from its rim (from a model by Olegas123 on GitHub).
t_end: 400
box: {x: [0, 10*pi], y: [0, 10]}
boundary: {x: torus, y: walls}
parameters: {A: 8.3}
species:
  u: {start: 1 + 0.1*randn, diffusion: 0.1, taxis: {v: A}, growth: 1 - u/w}
chemicals:
  v: {source: u/(1 + 0.73*u), decay: 1}
  w: {start: 1, diffusion: 0.2, source: -0.025*u, fixed: {y_high: 1}}
cells: 256
