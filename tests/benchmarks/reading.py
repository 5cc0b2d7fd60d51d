"""Time and memory of `read_table` on simulated logs, as ratios to `pandas.read_csv` in the same run.

python tests/benchmarks/reading.py [rows]

Each reading has a process of its own, since pyarrow's memory shows only in the size of the process. Time
is the least CPU time of three readings, and memory the growth of the peak size during the first.
"""

import json
import subprocess
import sys
import tempfile
import time
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd

from nhpp_models import records

MOST_TIME, MOST_MEMORY = 8, 4
# How each form is written, what pandas must be told to read it, and whether the targets apply.
EUROPEAN = dict(sep=";", decimal=",")
FORMS = {
    "clean": ({}, {}, True),
    "semicolons, decimal commas, day first": ({**EUROPEAN, "date_format": "%d.%m.%Y %H:%M"}, EUROPEAN, False),
    "notes that span lines": ({}, {}, False),
}


def simulated_log(rows):
    rng = np.random.default_rng(0)
    return pd.DataFrame(
        {
            "order": 4_000_000 + np.arange(rows),
            "asset": [f"P{i:05}" for i in rng.integers(20_000, size=rows)],
            "on": pd.Timestamp("2010-01-01") + pd.to_timedelta(rng.integers(7_000_000, size=rows), "min"),
            "mode": rng.choice(["leak", "seal worn", "bearing noise"], rows),
            "hours": rng.integers(90_000, size=rows),
            "cost": rng.gamma(2, 500, rows).round(2),
        }
    )


def peak_size():
    """In megabytes. Linux only: getrusage would also count the parent's peak."""
    status = Path("/proc/self/status").read_text()
    return int(status.split("VmHWM:")[1].split()[0]) / 1024


def measure(reader, path, options):
    read = {"pandas": pd.read_csv, "ours": records.read_table}[reader]
    before, times, sizes = peak_size(), [], []
    for _ in range(3):
        start = time.process_time()
        read(path, **json.loads(options))
        times.append(time.process_time() - start)
        sizes.append(peak_size() - before)
    print(min(times), sizes[0])


def measured(reader, path, options):
    command = [sys.executable, __file__, reader, str(path), json.dumps(options)]
    return np.array(subprocess.check_output(command).split(), dtype=float)


def main(rows):
    print(f"{rows:,} rows; pandas {pd.__version__}, {'with' if find_spec('pyarrow') else 'no'} pyarrow")
    missed = False
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "log.csv"
        for form, (writing, reading, has_target) in FORMS.items():
            log = simulated_log(rows)
            if form.startswith("notes"):
                log.loc[::100, "mode"] = "leak\nsee the report"
            log.to_csv(path, index=False, **writing)
            pd.testing.assert_frame_equal(records.read_table(path), log, check_dtype=False, check_exact=True)
            theirs, ours = measured("pandas", path, reading), measured("ours", path, {})
            slower, larger = ours / theirs
            print(
                f"{form}: {slower:.1f} times the time ({ours[0]:.2f} s against {theirs[0]:.2f}), "
                f"{larger:.1f} times the memory ({ours[1]:.0f} MB against {theirs[1]:.0f})"
            )
            missed |= has_target and (slower > MOST_TIME or larger > MOST_MEMORY)
    if missed:
        sys.exit(f"A clean log may take {MOST_TIME} times the time and {MOST_MEMORY} times the memory.")


if __name__ == "__main__":
    if len(sys.argv) == 4:
        measure(*sys.argv[1:])
    else:
        main(int(sys.argv[1]) if sys.argv[1:] else 500_000)
