"""Drawing each level's particles from the start itself, in place of splitting a few.

Where the core holds little of the mass, as under a wide tail, the first draw leaves it few
particles. Their copies would all share their noise, and with it move the time of the blow-up.
"""

from __future__ import annotations

import itertools
import math
from random import Random

from ..level import Level
from ..motion import Motion
from ..start import Start
from ..swarm import Swarm

_MOST_DOUBLINGS = 3  # of the draw, which must fit in the memory that the levels will take later


def draw_afresh(levels: list[Level], start: Start, motion: Motion, random: Random) -> bool:
    """Until the mass in each level's box makes up about `particles`. False if none needs more."""
    base, problem = levels[0].grid, levels[0].grid.problem
    enclosed = list(itertools.accumulate(level.swarm.mass for level in reversed(levels)))[::-1]
    least = problem.mass / 2**_MOST_DOUBLINGS
    doublings = [round(math.log2(problem.mass / max(mass, least))) for mass in enclosed]
    kept = [level.swarm.columns for level in levels]
    for own in sorted(set(doublings) - {0}):
        for level in levels:
            level.swarm = Swarm.empty(base.kernels, problem, level.swarm.columns.shape[0])
        start.place(base, levels[0].swarm, 2**own)
        motion.settle(levels, random)
        for depth, level in enumerate(levels):
            if doublings[depth] == own or not (kept[depth].size and level.swarm.count):
                kept[depth] = level.swarm.columns
    if not any(doublings):
        return False
    for level, columns in zip(levels, kept, strict=True):  # the masses are the largest draw's
        level.swarm.columns = columns
    motion.settle(levels, random)
    return True
