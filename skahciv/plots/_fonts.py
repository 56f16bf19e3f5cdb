"""Names in any script, and figures as files."""

import io
import warnings
from functools import cache
from typing import TYPE_CHECKING

from .._messages import require
from .._notices import notice, tell

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@cache
def _characters(path: str) -> frozenset[str]:
    try:
        font = require("matplotlib.ft2font", "plot").FT2Font(path)
    except (OSError, RuntimeError):
        return frozenset()
    return frozenset(map(chr, font.get_charmap())) if font.scalable else frozenset()


def use_fonts_that_fit(figure: "Figure") -> set[str]:
    """Give each text installed fonts for what its own lacks. Returns what no font has."""
    fonts, nowhere = require("matplotlib.font_manager", "plot"), set[str]()
    for text in figure.findobj(require("matplotlib.text", "plot").Text):
        if text.get_text().isascii():
            continue
        families = list(text.get_fontfamily())
        lacking = (
            set(text.get_text()) - {"\n"} - _characters(fonts.findfont(text.get_fontproperties()))
        )
        installed = sorted(
            fonts.fontManager.ttflist, key=lambda f: (f.weight != 400, "Sans" not in f.name, f.name)
        )
        for font in installed:
            if not lacking:
                break
            # The last resort has every character, as a box.
            if "Last Resort" not in font.name and lacking & _characters(font.fname):
                families.append(font.name)
                lacking -= _characters(font.fname)
        text.set_fontfamily(list(dict.fromkeys(families)))
        nowhere |= lacking
    return nowhere


def image_of(figure: "Figure", format: str) -> bytes:
    """PNG, PDF or SVG. The same figure gives the same bytes, and SVG leaves text to the viewer."""
    if format != "svg" and (nowhere := use_fonts_that_fit(figure)):
        message = (
            f"No installed font has {''.join(sorted(nowhere))!r}, so the figures show boxes. "
            "Install one, such as Noto, or use --plot-format svg."
        )
        tell(notice("missing_font", message, characters=sorted(nowhere)))
    settings = {"svg.hashsalt": "skahciv", "svg.fonttype": "none", "pdf.fonttype": 42}
    dates = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}
    with require("matplotlib", "plot").rc_context(settings), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        image = io.BytesIO()
        figure.savefig(image, format=format, dpi=300, metadata=dates.get(format))
    return image.getvalue()
