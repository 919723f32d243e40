name: diffusion
description: The paper's first example. A unit ball of mass 20 spreads out.
mass: 20
t_end: 0.1
