name: four-clusters
description: Four subcritical balls on a tetrahedron spread, merge and then collapse.
mass: 80
t_end: 0.5
density:
  shape: mixture
  parts:
    - {shape: ball, radius: 0.5, center: [1, 0, 0]}
    - {shape: ball, radius: 0.5, center: [-0.5, 0.8660254037844386, 0]}
    - {shape: ball, radius: 0.5, center: [-0.5, -0.8660254037844386, 0]}
    - {shape: ball, radius: 0.5, center: [0, 0, 1.4142135623730951]}
