"""Adds the examples and the Slurm scripts to the built package. All else is in pyproject.toml."""

from pathlib import Path

from setuptools import setup
from setuptools.command.build_py import build_py

SHIPPED = ("meshes", "slurm")


class BuildWithFolders(build_py):
    def run(self) -> None:
        super().run()
        for name in SHIPPED:
            self.copy_tree(name, str(Path(self.build_lib, "parflow_mp", name)))


setup(cmdclass={"build_py": BuildWithFolders})
