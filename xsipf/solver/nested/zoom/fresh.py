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


def draw_afresh(
    levels: list[Level], name: str, start: Start, motion: Motion, random: Random
) -> bool:
    """Until a species' mass in each level's box makes up about `particles`. False if it has."""
    swarms, base = [level.swarms[name] for level in levels], levels[0].grid
    enclosed = list(itertools.accumulate(swarm.mass for swarm in reversed(swarms)))[::-1]
    least = enclosed[0] / 2**_MOST_DOUBLINGS
    doublings = [round(math.log2(enclosed[0] / max(mass, least))) for mass in enclosed]
    kept = [swarm.columns for swarm in swarms]
    for own in sorted(set(doublings) - {0}):
        for level in levels:
            level.swarms[name] = Swarm.empty(base.kernels, base.problem, kept[0].shape[0])
        start.place(levels[0], name, 2**own)
        motion.settle(levels, random)
        for depth, level in enumerate(levels):
            if doublings[depth] == own or not (kept[depth].size and level.swarms[name].count):
                kept[depth] = level.swarms[name].columns
    if not any(doublings):
        return False
    for level, columns in zip(levels, kept, strict=True):  # the masses are the largest draw's
        level.swarms[name].columns = columns
    motion.settle(levels, random)
    return True
