"""Run the benchmarks, or those named: python tests/benchmarks/run.py [NAME ...]

Each is the function `measure(folder)` of a module bench_NAME.py. They need R and an idle machine.
"""

import importlib
import os
import sys
import tempfile
from pathlib import Path


def main(names):
    # One thread, as R and the workflow's jobs have.
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")
    known = [
        p.stem.removeprefix("bench_") for p in sorted(Path(__file__).parent.glob("bench_*.py"))
    ]
    if unknown := set(names) - set(known):
        sys.exit(f"There is no benchmark '{unknown.pop()}'. Choose from {', '.join(known)}.")
    missed = 0
    for name in names or known:
        with tempfile.TemporaryDirectory() as folder:
            for t in importlib.import_module(f"bench_{name}").measure(Path(folder)):
                target = f">= {t.at_least:g}" if t.at_most is None else f"<= {t.at_most:g}"
                verdict = "met" if t.met else "MISSED"
                print(
                    f"{t.what}: {t.figure:.3g} {t.unit} ({target}, {verdict}) {t.detail}",
                    flush=True,
                )
                missed += not t.met
    return int(missed > 0)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
