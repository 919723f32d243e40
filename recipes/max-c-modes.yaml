name: max-c-modes
description: max c against H long after a collapse. One run holds H = 8 to 24.
mass: 80
t_end: 1
