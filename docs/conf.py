"""Sphinx settings for the manual."""

import shutil
from pathlib import Path

import skahciv

project = "skahciv"
copyright = "2026, the skahciv developers"
release = skahciv.__version__

extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx_gallery.gen_gallery",
]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
default_role = "py:obj"
autodoc_member_order = "bysource"
autodoc_typehints = "none"
napoleon_use_ivar = True
exclude_patterns = ["_build"]
html_theme = "furo"

# The examples write files where they run, so the gallery runs copies of them.
_docs = Path(__file__).parent
shutil.copytree(
    _docs.parent / "examples",
    _docs / "_build" / "examples",
    ignore=shutil.ignore_patterns("benchmarks", "replication"),
    dirs_exist_ok=True,
)
sphinx_gallery_conf = {
    "examples_dirs": "_build/examples",
    "gallery_dirs": "gallery",
    "filename_pattern": r"\.py$",
    "ignore_pattern": r"genome\.py$",
    "within_subsection_order": "ExampleTitleSortKey",
    "download_all_examples": False,
    "write_computation_times": False,
}
