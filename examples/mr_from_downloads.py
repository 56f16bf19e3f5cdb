"""
From two downloads to a report
==============================

One command goes from two genome-wide studies and a reference panel to a report. The script first
writes small simulated files into a folder, with ``genome.py``, which lies beside it.

It needs the ``genotypes`` and ``plot`` extras::

    python examples/mr_from_downloads.py [FOLDER]
"""

import contextlib
import shlex
import sys
from pathlib import Path

import matplotlib.pyplot as plt
from genome import write_files

from skahciv.__main__ import main

folder = Path(sys.argv[1] if sys.argv[1:] else "mr_example")
folder.mkdir(parents=True, exist_ok=True)
write_files(folder)
line = "mr exposure.tsv.gz outcome.tsv.gz --clump panel --proxies"
line += " --exposure-name 'LDL cholesterol' --outcome-name 'heart disease (simulated)'"
line += " --report report.html --table snps.csv --plots figures"
print(f"$ skahciv {line}\n")
with contextlib.chdir(folder):
    if status := main(shlex.split(line)):
        sys.exit(status)
print(f"\nThe true odds ratio is 1.5. The report is {folder / 'report.html'}.")

plt.figure(layout="constrained")
plt.imshow(plt.imread(folder / "figures" / "scatter.png"))
plt.axis("off")
plt.show()
