name: soil
description: Microbes in soil gather in hot spots about their carbon (from CnrIacBaGit/PatternChemotaxis).
t_end: 10000
box: {x: [0, 25], y: [0, 25]}
boundary: torus
species:
  u:
    start: 3.266 + 1e-5*rand
    diffusion: 0.6
    taxis: {v: 1.2}
    growth: -0.4 - 0.075*u
    source: 0.6*v
chemicals:
  v: {start: 3.511, diffusion: 0.6, source: 0.4*u + 0.8, decay: 0.6}
cells: 128
