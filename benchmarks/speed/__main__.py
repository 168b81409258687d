"""python -m benchmarks.speed FOLDER [NAME ...]: print each figure beside its target."""

import argparse
import subprocess
import sys
from importlib import import_module

MODULES = {
    "narrow": "commands",
    "wide": "commands",
    "wider": "commands",
    "rare": "commands",
    "very_wide": "commands",
    "lazy": "commands",
    "search": "search",
    "groups": "in_memory",
    "recut": "in_memory",
    "kmeans": "in_memory",
    "evoc": "in_memory",
    "samples": "in_memory",
    "blobs": "jobs",
    "topics": "jobs",
    "grid": "jobs",
    "mnist": "jobs",
    "cube": "jobs",
    "peers": "peers",
    "dask_ml": "peers",
    "heavy": "jobs",
    "awkward": "jobs",
    "workers": "jobs",
    "small_workers": "jobs",
    "hundred_million": "jobs",
    "start": "start",
    "projections": "projections",
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", help="keeps the generated inputs: about 40 GB, and 7 of scratch")
    parser.add_argument("names", nargs="*", help=f"default: all of {', '.join(MODULES)}")
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    if unknown := set(options.names) - set(MODULES):
        parser.error(f"no benchmark is named {', '.join(sorted(unknown))}")
    if len(options.names) == 1:
        name = options.names[0]
        print(f"\n| {name} | measured | target |\n| --- | --- | --- |")
        benchmark = getattr(import_module(f"{__package__}.{MODULES[name]}"), name)
        benchmark(options.folder, options.repeats)
        return
    for name in options.names or MODULES:  # each in its own process, for its own peak memory
        words = [options.folder, name, f"--repeats={options.repeats}"]
        subprocess.run([sys.executable, "-m", __package__, *words], check=False)


if __name__ == "__main__":
    main()
