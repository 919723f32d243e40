"""The gallery, and the view that turns. Private: use `Catalog.gallery` and `plot.interactive`."""

from importlib.util import find_spec

from ..errors import XsipfError

if not (find_spec("plotly") and find_spec("jinja2")):
    raise XsipfError("this needs the extra `web`; in a clone of xsipf, run: pip install '.[web]'")
