name: angiogenesis
description: Endothelial cells follow their fibronectin into bands (from MATLAB's example of tumour angiogenesis).
t_end: 200
box: {x: [0, 1]}
species:
  u:
    start: 1 + 0.05*(0.3 <= x <= 0.6)
    diffusion: 1e-3
    taxis: {v: 3.8}
    growth: 2.64*(1 - u)
chemicals:
  v:
    start: 0.5 + 0.00025*(0.3 <= x <= 0.6)
    source: 3*u/(1 + u)
    decay: 3
cells: 512
