"""Prints each dependency pinned to its lowest declared version, for `make test-lowest`."""

import re
import tomllib
from pathlib import Path

if __name__ == "__main__":
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]
    extras = project["optional-dependencies"]
    for requirement in [*project["dependencies"], *extras["s3"], *extras["cuda12"]]:
        print("==".join(re.match(r"([\w-]+).*?>=([\d.]+)", requirement).groups()))
