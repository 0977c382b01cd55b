"""Prints pip constraints that hold each dependency to the oldest release that we allow."""

import tomllib
from pathlib import Path

if __name__ == "__main__":
    settings = (Path(__file__).parents[2] / "pyproject.toml").read_text(encoding="utf-8")
    project = tomllib.loads(settings)["project"]
    for requirement in project["dependencies"] + project["optional-dependencies"]["s3"]:
        print(requirement.replace(">=", "=="))
