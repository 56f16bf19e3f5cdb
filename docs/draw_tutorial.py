"""Redraw the tutorial's pictures from its own code: `python docs/draw_tutorial.py`.

The picture of the report needs Chromium.
"""

import contextlib
import re
import subprocess
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt

DOCS = Path(__file__).resolve().parent
BROWSER = ["chromium", "--headless", "--no-sandbox", "--hide-scrollbars", "--window-size=1100,1000"]

plt.switch_backend("Agg")
plt.rcParams.update({"figure.figsize": (6, 3.8), "figure.constrained_layout.use": True})
steps = re.findall(
    r"(?s)```python\n(.*?)```.*?\]\((images/.*?)\)", (DOCS / "tutorial.md").read_text()
)
names = {}
with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
    for code, picture in steps:
        exec(code, names)
        if plt.get_fignums():
            plt.savefig(DOCS / picture, dpi=100)
            plt.close("all")
        else:
            shot = [f"--screenshot={DOCS / picture}", Path("report.html").resolve().as_uri()]
            subprocess.run([*BROWSER, *shot], check=True, capture_output=True)
