"""Smooth systems drawn at random. After any change to `solve`'s rules, report fresh numbers."""

import numpy as np

import xsipf
from xsipf import Recipe

FRESH_SYSTEMS = range(20)


class _Draw:
    def __init__(self, number):
        self.random, self.axes = np.random.default_rng([2028, number]), "xy"[: 1 + number % 2]
        self.sides = {axis: self.size(1, 4) for axis in self.axes}
        self.wraps = {axis: self.chance(0.35) for axis in self.axes}
        self.species = ["u", "n"][: 1 + self.chance(0.35)]
        self.chemicals = ["v", "w"][: 1 + (len(self.species) == 1 and self.chance(0.6))]
        self.has_flow = self.chance(0.35)

    def size(self, low, high):
        return float(f"{np.exp(self.random.uniform(np.log(low), np.log(high))):.2g}")

    def chance(self, share):
        return bool(self.random.random() < share)

    def one_of(self, *choices):
        return choices[self.random.integers(len(choices))]

    def wave(self, axis, function="cos"):
        """It fits the boundary."""
        halves = self.random.integers(1, 3) * (1 + self.wraps[axis])
        return f"{function}({halves}*pi*{axis}/{self.sides[axis]})"

    def hills(self):
        waves = "*".join(map(self.wave, self.axes))
        return f"{self.size(0.5, 2)}*exp({self.size(0.3, 2)}*({waves} - 0.5))"

    def fixed(self, start):
        walls = [axis for axis in self.axes if not self.wraps[axis]]
        if not (walls and self.chance(0.3)):
            return None
        return {f"{self.one_of(*walls)}_{self.one_of('low', 'high')}": f"({start})*(1 + t/2)"}

    def a_species(self, name):
        start, d, other = self.hills(), self.size(0.05, 0.6), self.one_of(*self.chemicals)
        taxis = {}
        for own in self.chemicals:
            chi = self.size(0.3, 3) * self.one_of(1, 1, -1)
            limits = "1", f"1 + {own}^2", f"1 + {name}", f"sqrt(1 + slope({own})^2)"
            taxis[own] = f"{chi}/({self.one_of(*limits)})"
        rate, rival = self.size(0.3, 3), self.one_of(*self.species)
        return {
            "start": start,
            "diffusion": self.one_of(d, f"{d}*(1 + {name})", f"{d}*(1 + 1/(1 + {other}^2))"),
            "taxis": taxis,
            "growth": self.one_of(0, f"{rate}*(1 - {rival})", f"{rate}*(tanh({other}) - {name})"),
            "source": self.one_of(0, 0, f"{self.size(0.1, 1)}*(1 + sin(3*t)*{self.wave('x')})"),
            "fixed": self.fixed(start),
        }

    def a_chemical(self, name):
        kind = self.one_of(
            "moving", "moving", "steady", "still", "given" if name == "w" else "moving"
        )
        start, u, rate = self.hills(), self.one_of(*self.species), self.size(0.3, 3)
        if kind == "given":
            return {"given": f"{start}*cos(2*t)"}
        if kind == "still":
            return {"start": start, "diffusion": 0, "source": f"-{rate}*{name}*{u}/(1 + {u})"}
        source = self.one_of(f"{rate}*{u}", f"{rate}*{u}/(1 + {u})", f"1 - {rate}*{u}*{name}")
        terms = {"source": source, "diffusion": self.size(0.1, 2), "decay": self.size(0.3, 3)}
        if kind == "steady":
            return terms | {"epsilon": 0, "fixed": self.fixed(start)}
        terms |= {"epsilon": self.size(0.1, 2), "carried": self.has_flow and self.chance(0.6)}
        return terms | {"start": start, "fixed": self.fixed(start)}


def drawn_system(number):
    draw = _Draw(number)
    flow = [f"{draw.size(0.3, 2)}*{draw.wave(axis, 'sin')}*cos(t)" for axis in draw.axes]
    return Recipe(
        t_end=draw.size(0.3, 2),
        box={axis: [0, side] for axis, side in draw.sides.items()},
        boundary={axis: "torus" if wraps else "walls" for axis, wraps in draw.wraps.items()},
        flow=flow if draw.has_flow else None,
        species={name: draw.a_species(name) for name in draw.species},
        chemicals={name: draw.a_chemical(name) for name in draw.chemicals},
    )


FRESH_SWARMS = range(110, 120)


def drawn_swarms(number):
    """With no symmetry, in 2D, and without the terms that particles leave to the grid."""
    recipe = drawn_system(2 * number + 1)
    dropped = {"source": 0, "fixed": None}
    changes = {
        f"species.{name}.{key}": own for name in recipe.species for key, own in dropped.items()
    }
    shifts = np.random.default_rng([2029, number]).uniform(0.2, 0.8, len(recipe.species))
    sides = [ends[1] for ends in recipe.box.values()]
    for (name, own), shift in zip(recipe.species.items(), shifts, strict=True):
        skew = f"cos(2*pi*(x/{sides[0]} - {shift:.2f})) + cos(2*pi*y/{sides[1]} - 1)"
        changes[f"species.{name}.start"] = f"({own.start.expression})*exp(0.5*({skew}))"
    return recipe.replace(**changes)


FRESH_COLLAPSING_SYSTEMS = range(10)


def drawn_collapsing_system(number):
    """Radial and in open space. It is made heavier until the radial PDE blows up."""
    draw = _Draw(1000 + number)
    names = ["a", "b", "e"][: draw.one_of(1, 2, 2, 2, 3)]
    has_repellent, species = len(names) == 1 or draw.chance(0.4), {}
    for name in names:
        chi = draw.size(0.5, 3)
        taxis = {"v": draw.one_of(chi, chi, f"{chi}*(1 + 1/(1 + v^2))")}
        taxis |= {"w": -round(chi * draw.size(0.1, 0.4), 2)} if has_repellent else {}
        species[name] = {
            "start": {"shape": "gaussian", "sigma": draw.size(0.25, 0.7)},
            "mass": draw.size(3, 12),
            "diffusion": draw.size(0.5, 2),
            "taxis": taxis,
            "growth": draw.one_of(0, 0, draw.size(0.5, 3)),
        }
    chemicals = {
        name: {
            "epsilon": draw.one_of(0, draw.size(0.01, 0.3)),
            "diffusion": draw.size(0.8, 1.25),
            "decay": draw.size(0.1, 4),
            "source": " + ".join(f"{draw.size(0.7, 1.4)}*{own}" for own in names),
        }
        for name in ["v", "w"][: 1 + has_repellent]
    }
    recipe = Recipe(t_end=0.2, dim=2 + number % 2, species=species, chemicals=chemicals)
    while not xsipf.radial(recipe.replace(t_end=0.15), catalog=False, cells=100).blew_up:
        heavier = {
            f"species.{name}.mass": round(1.4 * own.mass, 1) for name, own in recipe.species.items()
        }
        recipe = recipe.replace(**heavier)
    return recipe
