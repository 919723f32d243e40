"""Does this chemotaxis system blow up, when, where, and above what mass?

The public interface is the names in `__all__`, the `ds.sipf` accessor and the `xsipf` command.
Submodules are private.
"""

from . import accessor as _accessor  # noqa: F401  (registers ds.sipf)
from ._version import __version__
from .archive.catalog import Catalog, open_catalog
from .errors import (
    BackendError,
    BracketError,
    CatalogError,
    DiagnosticError,
    RecipeError,
    RunNotFoundError,
    XsipfError,
    XsipfWarning,
)
from .recipe.concentrations import Equilibrium, FormulaField, GaussianField, GridField, Zero
from .recipe.densities import Ball, FormulaDensity, Gaussian, GridDensity, Mixture, Points, Torus
from .recipe.model import Recipe
from .runs.extend import extend
from .runs.radial import radial
from .runs.run import run
from .studies.convergence import Convergence, convergence
from .studies.critical_mass.result import CriticalMass
from .studies.critical_mass.search import critical_mass
from .studies.sweep import sweep

__all__ = [
    "BackendError",
    "Ball",
    "BracketError",
    "Catalog",
    "CatalogError",
    "Convergence",
    "CriticalMass",
    "DiagnosticError",
    "Equilibrium",
    "FormulaDensity",
    "FormulaField",
    "Gaussian",
    "GaussianField",
    "GridDensity",
    "GridField",
    "Mixture",
    "Points",
    "Recipe",
    "RecipeError",
    "RunNotFoundError",
    "Torus",
    "XsipfError",
    "XsipfWarning",
    "Zero",
    "__version__",
    "convergence",
    "critical_mass",
    "extend",
    "open_catalog",
    "radial",
    "run",
    "sweep",
]
