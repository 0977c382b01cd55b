"""Distances for a whole corpus, as a config file describes it. Copy this script and adapt it.

    dask-submit [ADDRESS] pipelines/corpus.py [--config configs/NAME.toml]

Run it again to finish an interrupted run, or to add the pairs of files that are new.
"""

import argparse
from pathlib import Path

import ted_dask as td
from ted_dask.pipeline import samples

DEFAULT_CONFIG = Path(__file__).resolve().parents[1] / "configs" / "rna.toml"


def main() -> None:
    parser = argparse.ArgumentParser(description="Tree edit distances for a whole corpus.")
    parser.add_argument("--config", default=DEFAULT_CONFIG, help="by default, configs/rna.toml")
    options = td.read_config(parser.parse_args().config)
    samples.provide(options["inputs"])  # only the example configs need this line
    td.pairs(**options)


if __name__ == "__main__":
    main()
