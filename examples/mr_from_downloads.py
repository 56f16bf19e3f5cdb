"""From two genome-wide files and a reference panel to a report, in one command.

    python examples/mr_from_downloads.py [FOLDER]

It first writes small simulated files into the folder. Needs the genotypes and plot extras.
"""

import contextlib
import shlex
import sys
from pathlib import Path

from genome import write_files

from skahciv.__main__ import main

folder = Path(sys.argv[1] if sys.argv[1:] else "mr_example")
folder.mkdir(parents=True, exist_ok=True)
write_files(folder)
line = "mr exposure.tsv.gz outcome.tsv.gz --clump panel --proxies"
line += " --exposure-name 'LDL cholesterol' --outcome-name 'heart disease (simulated)'"
line += " --report report.html --table snps.csv"
print(f"$ skahciv {line}\n")
with contextlib.chdir(folder):
    if status := main(shlex.split(line)):
        sys.exit(status)
print(f"\nThe true odds ratio is 1.5. The report is {folder / 'report.html'}.")
