"""Ships shapes/ inside the package, which pyproject.toml cannot combine with package discovery."""

from setuptools import find_packages, setup

setup(
    packages=[*find_packages(include=["zacreg*"]), "zacreg.shape_files"],
    package_dir={"zacreg": "zacreg", "zacreg.shape_files": "shapes"},
)
