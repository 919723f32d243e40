name: max-c-time
description: max c against time below and above the critical mass. Each run holds H = 8 to 24.
t_end: 0.1
sweep:
  mass: [20, 80]
