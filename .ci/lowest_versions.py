"""Print a pin to the lowest version that pyproject.toml allows of each package that users get."""

import tomllib
from pathlib import Path

from packaging.requirements import Requirement

# An older torch is a download of several GB on Linux, so the test environment's is borrowed.
BORROWED = {"torch"}

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
extras = [lines for name, lines in project["optional-dependencies"].items() if name != "dev"]
for lines in [project["dependencies"], *extras]:
    for requirement in map(Requirement, lines):
        lowest = [bound.version for bound in requirement.specifier if bound.operator == ">="]
        if len(lowest) != 1:
            raise SystemExit(f"pyproject.toml: {requirement} needs one lower bound, with >=.")
        if requirement.name not in BORROWED:
            print(Requirement(str(requirement).replace(f">={lowest[0]}", f"=={lowest[0]}")))
