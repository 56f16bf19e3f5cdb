"""The pieces of an HTML page. All text is escaped."""

import base64
import html
import platform
import sys
from collections.abc import Iterable, Mapping

import pandas as pd

from .._messages import printable
from .._summaries.summary import as_text, bullets, element, for_display
from ._base import Display
from ._fonts import image_of

_LIBRARIES = ("skahciv", "numpy", "scipy", "pandas", "sklearn")
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c1c1c; background: white;
       max-width: 68rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: break-word }
h1 { font-size: 1.6rem; margin-bottom: .8rem }
h2 { font-size: 1.2rem; margin-top: 2.2rem; border-bottom: 1px solid #ddd }
h3 { font-size: 1rem; margin-bottom: .3rem }
.answer, .doubts, .notes { padding: .4rem 1.2rem; margin: 1rem 0; border-left: 5px solid }
.answer { background: #eef6fb; border-color: #0072b2 }
.answer strong { font-size: 1.25rem }
.doubts { background: #fdf3ea; border-color: #d55e00 }
.notes { border-color: #ccc; font-size: .92rem }
.doubts h2, .notes h2 { margin: .6rem 0 0; border: 0 }
.scroll { overflow: auto; max-height: 34rem }
table { border-collapse: collapse; font-size: .88rem; font-variant-numeric: tabular-nums }
th, td { padding: .2rem .7rem; border-bottom: 1px solid #e6e6e6; vertical-align: top }
th { text-align: left; font-weight: 600 }
.scroll td, .scroll thead th { text-align: right; white-space: nowrap }
.wraps table { font-size: .82rem; width: 100% }
.wraps td, .scroll.wraps thead th { padding: .2rem .35rem }
.scroll.wraps thead th { white-space: normal }
.scroll.wraps .text, .scroll.wraps .remark {
  text-align: left; white-space: normal; overflow-wrap: anywhere; min-width: 5rem }
.scroll.wraps .interval { white-space: normal; min-width: 6rem }
.remark { color: #555 }
.wraps tr:has(+ tr .remark) td { border: 0 }
thead th { position: sticky; top: 0; background: #f4f4f4 }
.figures {
  display: grid; gap: 1.2rem; grid-template-columns: repeat(auto-fill, minmax(22rem, 1fr)) }
figure { margin: 0 } img { width: 100% } figcaption { font-size: .88rem; color: #555 }
@media print { .scroll { max-height: none } }
"""


def page_of(title: str, body: Iterable[str]) -> str:
    return (
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        '<meta http-equiv="Content-Security-Policy" '
        "content=\"default-src 'none'; img-src data:; style-src 'unsafe-inline'\">"
        f"{element('title', title)}<style>{_STYLE}</style></head><body>\n"
        + "\n".join([element("h1", title), *body])
        + "\n</body></html>\n"
    )


def figures(drawn: Iterable[tuple[Display, str]]) -> str:
    parts = []
    for display, caption in drawn:
        source = base64.b64encode(image_of(display.figure_, "svg")).decode()
        image = f'<img alt="{html.escape(caption)}" src="data:image/svg+xml;base64,{source}">'
        parts.append(f"<figure>{image}{element('figcaption', caption)}</figure>")
    return f'<h2>Figures</h2><div class="figures">{"".join(parts)}</div>'


def doubt_box(found: list[str]) -> str:
    return f'<div class="doubts"><h2>Doubts</h2>{bullets(found)}</div>'


def note_box(found: list[str]) -> str:
    return f'<div class="notes"><h2>Notes</h2>{bullets(found)}</div>' if found else ""


def facts(values: Mapping[str, object]) -> str:
    rows = (
        f"<tr>{element('th', name)}{element('td', printable(str(value)))}</tr>"
        for name, value in values.items()
    )
    return f"<table>{''.join(rows)}</table>"


def table_of(table: pd.DataFrame) -> str:
    with pd.option_context("display.max_colwidth", None):
        cells = as_text(for_display(table)).to_html(index_names=False, border=0)
    return f'<div class="scroll">{cells}</div>'


def to_repeat(settings: Mapping[str, object]) -> str:
    versions = ", ".join(f"{name} {sys.modules[name].__version__}" for name in _LIBRARIES)
    shown = {**settings, "Versions": f"{versions}, Python {platform.python_version()}"}
    return "<h2>To repeat it</h2>" + facts(shown)
