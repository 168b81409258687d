"""The real command line, in a process that is signalled once a task of some stage has finished.

python -m tests.pipeline.doomed_client STAGE SIGNAL WORDS...

It leaves its record so far, and the ids of its child processes, in the current folder.
"""

import gc
import json
import os
import signal
import sys
from dataclasses import asdict
from pathlib import Path

import psutil

from gbdask._base.types import RunRecord
from gbdask._cli import main
from gbdask._inputs import source

from ..command_line import once_in, watching

BLOCK_BYTES = 2**19  # so that a small input takes several tasks in each pass


def run_doomed(stage, name, words):
    def strike():
        (record,) = (found for found in gc.get_objects() if type(found) is RunRecord)
        Path("record").write_text(json.dumps(asdict(record)))
        children = psutil.Process().children(recursive=True)
        Path("children").write_text(" ".join(str(child.pid) for child in children))
        if name == "SIGINT":  # a terminal sends it to the workers too
            for child in children:
                child.send_signal(signal.SIGINT)
        os.kill(os.getpid(), signal.Signals[name])

    source.BLOCK_BYTES = BLOCK_BYTES
    with watching(once_in(stage, strike)):
        sys.exit(main(words))


if __name__ == "__main__":
    run_doomed(sys.argv[1], sys.argv[2], sys.argv[3:])
