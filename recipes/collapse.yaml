name: collapse
description: The paper's second example. A unit ball of mass 80 collapses at about t = 0.065.
mass: 80
t_end: 0.1
