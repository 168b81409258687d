"""python -m benchmarks.nightly NAME: print the figures of docs/jobs.md beside their targets."""

import argparse
import logging
import tempfile
import warnings

from . import cost, kills, nights

BENCHMARKS = {
    "update": nights.update,
    "refit": nights.refit,
    "cost": cost.against_a_fit,
    "old-rows": cost.against_old_rows,
    "hundred": cost.hundred_updates,
    "kills": kills.kills,
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("name", choices=BENCHMARKS)
    parser.add_argument("--sets", nargs="+", default=nights.SETS, help="for update and refit")
    parser.add_argument("--rows", type=int, help="in place of the benchmark's own number")
    parser.add_argument("--seed", type=int, default=0, help="draws rows, classes and kills")
    parser.add_argument("--rounds", type=int, default=10, help="for kills, on each store")
    options = parser.parse_args()
    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as options.folder:
        BENCHMARKS[options.name](options)


if __name__ == "__main__":
    main()
