"""python -m benchmarks.counts quality | scale FOLDER [--rows N]"""

import argparse

from . import quality, scale

parser = argparse.ArgumentParser(usage=__doc__)
parser.add_argument("part", choices=["quality", "scale"])
parser.add_argument("folder", nargs="?", help="for the generated files, 5 GB at the default size")
parser.add_argument("--rows", type=int, default=1_000_000)

if __name__ == "__main__":
    given = parser.parse_args()
    if given.part == "quality":
        quality.main()
    elif given.folder is None:
        parser.error("scale takes a folder")
    else:
        scale.main(given.folder, given.rows)
