name: mass-scan
description: The paper's scan for the critical mass, with its scheme and one seed.
t_end: 1
stop_on_blowup: true
stop_on_dispersal: true
sweep:
  mass: [47, 48, 49, 50]
