"""The options that the studies share, declared once for Python and for the command."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Annotated, Any, TypedDict, TypeVar, cast, get_args, get_type_hints

from ..archive.catalog import CatalogLike, workspace_of
from ..runs.execution import Job

Function = TypeVar("Function", bound=Callable[..., Any])


@dataclass(frozen=True)
class About:
    default: Any
    help: str


class StudyOptions(TypedDict, total=False):
    catalog: Annotated[
        CatalogLike, About(None, "A folder or URL; by default $XSIPF_CATALOG, else ./xsipf-runs.")
    ]
    backend: Annotated[str, About("auto", "auto, cpu or cuda.")]
    progress: Annotated[bool | None, About(None, "Show a bar; by default in a terminal.")]
    overwrite: Annotated[bool, About(False, "Compute finished runs again.")]
    client: Annotated[Any, About(None, "A Dask cluster, whose workers must reach the catalog.")]
    workers: Annotated[
        int | None, About(None, "Local runs at once; by default one for each core, or GPU.")
    ]


class SearchOptions(StudyOptions, total=False):
    numerics: Annotated[
        Mapping[str, Any] | None, About(None, "Recipe fields that replace the chosen ones.")
    ]
    refinements: Annotated[int, About(2, "How often to try again more finely, to meet rtol.")]
    time_limit: Annotated[
        float | None, About(None, "Seconds after which to give the best interval so far.")
    ]


class ThresholdOptions(SearchOptions, total=False):
    rtol: Annotated[float, About(0.01, "The relative half-width of the interval to aim for.")]
    along: Annotated[
        Mapping[str, Iterable[Any]] | None,
        About(None, "Values of another field, for a threshold at each."),
    ]
    seeds: Annotated[int | Iterable[int], About(8, "The independent searches.")]
    solver: Annotated[
        str, About("particles", "particles, radial for the radial PDE, or stability for an onset.")
    ]
    about: Annotated[
        Mapping[str, float] | None, About(None, "For stability: values near the steady state.")
    ]


def declared(group: type) -> dict[str, tuple[Any, About]]:
    """Each option's type, default and help."""
    hints = get_type_hints(group, include_extras=True)
    return {name: get_args(hint) for name, hint in hints.items()}


def with_keywords(
    signature: inspect.Signature, added: list[inspect.Parameter]
) -> inspect.Signature:
    """With these in place of its last parameter, which is `**options`."""
    *own, _ = signature.parameters.values()
    return signature.replace(parameters=[*own, *added])


def takes(group: type) -> Callable[[Function], Function]:
    """The function's `**options` are this group: it gets them all, and `help` lists them."""
    options = declared(group)
    defaults = {name: about.default for name, (_, about) in options.items()}
    keywords = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default)
        for name, default in defaults.items()
    ]
    lines = [f"    {name}: {about.help}" for name, (_, about) in options.items()]

    def decorate(function: Function) -> Function:
        signature = with_keywords(inspect.signature(function), keywords)

        @functools.wraps(function)
        def call(*arguments: Any, **given: Any) -> Any:
            for name in given.keys() - signature.parameters.keys():
                raise TypeError(
                    f"{function.__name__}() got an unexpected keyword argument {name!r}"
                )
            return function(*arguments, **defaults | given)

        vars(call)["__signature__"] = signature
        call.__doc__ = "\n".join([inspect.getdoc(function) or "", "", "Options:", *lines])
        return cast(Function, call)

    return decorate


def job_of(options: StudyOptions) -> Job:
    return Job(workspace_of(options["catalog"]), options["backend"], options["overwrite"])
