"""What a release wrote, as tests/fixtures/README.md describes it."""

import shutil
from dataclasses import dataclass
from pathlib import Path

import xsipf


@dataclass(frozen=True)
class Frozen:
    name: str

    @property
    def folder(self):
        return Path(__file__).parents[1] / "fixtures" / self.name

    def copy_of_catalog(self):
        shutil.copytree(self.folder / "catalog", "xsipf-runs")
        return xsipf.open_catalog()

    def recipe(self, name):
        (file,) = self.folder.glob(f"recipes/{name}.*")
        return xsipf.Recipe.load(file)
