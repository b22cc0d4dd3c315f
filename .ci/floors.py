"""Print the oldest version that is allowed of each of septa's requirements."""

import tomllib
from pathlib import Path

project = tomllib.loads(Path("pyproject.toml").read_text(encoding="utf-8"))["project"]
extras = project["optional-dependencies"]
for requirement in (*project["dependencies"], *extras["dask"], *extras["gmsh"], *extras["pulseq"]):
    print(requirement.replace(">=", "=="))
