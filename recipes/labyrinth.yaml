name: labyrinth
description: A faint lawn grows, and breaks into a pattern (from the Keller-Segel tutorial of FiniteVolumeMethod.jl).
t_end: 1000
box: {x: [0, 100], y: [0, 100]}
species:
  u: {start: 0.01*rand, taxis: {v: 4/(1 + u^2)}, growth: 1 - u}
chemicals:
  v: {source: u, decay: 0.1}
cells: 256
