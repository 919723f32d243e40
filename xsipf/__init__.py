"""Does this chemotaxis system blow up, when, where, and above what mass?

The public interface is the names in `__all__`, the `ds.sipf` accessor and the `xsipf` command.
Submodules are private.
"""

from .system.collector import paused as _paused

with _paused():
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
    from .recipe.densities import (
        Ball,
        FormulaDensity,
        Gaussian,
        GridDensity,
        Mixture,
        Points,
        Torus,
    )
    from .recipe.model import Recipe
    from .runs.extend import extend
    from .runs.radial import radial
    from .runs.run import run
    from .studies.blowup.result import Blowup
    from .studies.blowup.search import blowup
    from .studies.convergence import Convergence, convergence
    from .studies.solve.function import solve
    from .studies.stability.analysis import stability
    from .studies.stability.result import Stability
    from .studies.sweep import sweep
    from .studies.threshold.functions import critical_mass, threshold
    from .studies.threshold.result import CriticalMass, Threshold, ThresholdCurve

__all__ = [
    "BackendError",
    "Ball",
    "Blowup",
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
    "Stability",
    "Threshold",
    "ThresholdCurve",
    "Torus",
    "XsipfError",
    "XsipfWarning",
    "Zero",
    "__version__",
    "blowup",
    "convergence",
    "critical_mass",
    "extend",
    "open_catalog",
    "radial",
    "run",
    "solve",
    "stability",
    "sweep",
    "threshold",
]
