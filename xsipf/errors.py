"""The errors and the warning that xsipf raises."""

from __future__ import annotations


class XsipfError(Exception):
    """Base of every error that a user can mend. The message says how."""


class RecipeError(XsipfError, ValueError):
    """A recipe, or an argument that goes with one, is not valid."""


class BackendError(XsipfError, RuntimeError):
    """The backend that was asked for cannot do the run."""


class CatalogError(XsipfError):
    """A catalog or a store cannot be read or written."""


class RunNotFoundError(CatalogError, KeyError):
    """No run, or more than one, matches a name or an id."""

    def __str__(self) -> str:
        return str(self.args[0])  # KeyError would quote it


class DiagnosticError(XsipfError, ValueError):
    """A Dataset does not hold what a diagnostic or a plot needs."""


class BracketError(XsipfError, ValueError):
    """The threshold does not lie within the bracket."""


class XsipfWarning(UserWarning):
    """A result may not be trustworthy. The message says what to change."""
