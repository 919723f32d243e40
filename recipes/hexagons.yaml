name: hexagons
description: Mimura and Tsujikawa's hexagons, 3% above their onset (from CnrIacBaGit/PatternChemotaxis).
t_end: 600
box: {x: [0, 3], y: [0, 3]}
species:
  u: {start: 1 + 1e-5*rand, diffusion: 0.0625, taxis: {v: 17}, growth: 7*(1 - u)}
chemicals:
  v: {start: 1/32, source: u, decay: 32}
cells: 128
