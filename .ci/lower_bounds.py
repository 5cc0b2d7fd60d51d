"""Print pip constraints that hold every package to its lower bound in pyproject.toml."""

import re
import sys
from pathlib import Path

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib  # pytest brings it

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
extras = project["optional-dependencies"].values()
requirements = project["dependencies"] + [requirement for extra in extras for requirement in extra]
bounds = (re.match(r"([\w.-]+)>=([\w.]+)", requirement) for requirement in requirements)
print("\n".join(sorted({f"{bound[1]}=={bound[2]}" for bound in bounds if bound})))
