"""Run the README's examples, write their output into the README, and redraw the README's picture.

python docs/examples/readme.py
"""

import contextlib
import io
import os
import re
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt

ROOT = Path(__file__).resolve().parents[2]
EXAMPLE = re.compile(r"```python\n(.*?)```\s+```text\n(.*?)```", re.DOTALL)
names = {}


def with_output(example):
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        exec(example[1], names)
    output = "".join(line.rstrip() + "\n" for line in printed.getvalue().splitlines())
    return f"```python\n{example[1]}```\n\n```text\n{output}```"


with tempfile.TemporaryDirectory() as folder:
    os.chdir(folder)  # The example writes a report.
    readme = EXAMPLE.sub(with_output, (ROOT / "README.md").read_text("utf-8"))
    os.chdir(ROOT)
(ROOT / "README.md").write_text(readme, "utf-8")

figure = plt.gcf()
figure.set_size_inches(9, 4)
figure.savefig(ROOT / "docs" / "readme.png", dpi=100)
