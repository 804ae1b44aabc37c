"""Finds the packages, which pyproject.toml cannot do for the two folders that install under another name."""

from setuptools import find_packages, setup

nested = [f"warpsim.{name}" for name in find_packages(include=["kernels*", "scenes"])]
setup(packages=[*find_packages(include=["warpsim*"]), *nested])
