name: ring
description: Not in the paper. A ring contracts and collapses.
mass: 100
t_end: 0.25
density: {shape: torus, radius: 1, tube: 0.4}
