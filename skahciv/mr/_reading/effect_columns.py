"""Effects and standard errors, from whichever figures a GWAS file gives."""

import re
from decimal import Decimal

import numpy as np

from ..._inputs.columns import is_plain_numeric
from ..._messages import counted
from ..._notices import notice, tell
from ..._numerics.arrays import Array, Mask
from ...io._missing import CODES
from ...io._table import Table
from .._checks import flags, unusable
from .._figures import misfits, rounding, z_of
from .formats import Layout
from .variants import log10p_of

ROUNDED = "an effect that is rounded to nothing, and no standard error"
_END = r"(-?\d+\.\d+(?:[eE][-+]?\d+)?|-?\d+)"
_INTERVAL = re.compile(rf"[(\[]?{_END} ?(?:[,;\u2013-]|to) ?{_END}[)\]]?")


def optional(table: Table, name: str | None, low: float, high: float, quiet: bool = False) -> Array:
    """A column that an analysis can do without, so a cell that cannot be right is only a gap."""
    if not name:
        return np.full(len(table.cells), np.nan)
    values = table.parsed(name).to_numpy(dtype=float, na_value=np.nan)
    wrong = np.isinf(values) | (values < low) | (values > high)
    if wrong.any() and not quiet:
        row = int(wrong.argmax())
        message = (
            f"Column {name!r} of {table.source} has {counted(wrong.sum(), 'cell')} that cannot be "
            f"right, taken as missing: first {str(table.cells[name].iloc[row])!r} in row "
            f"{table.cells.index[row]}."
        )
        tell(
            notice(
                "impossible_values", message, file=table.source, column=name, n_cells=wrong.sum()
            )
        )
    return np.where(wrong, np.nan, values)


def required(table: Table, name: str | None) -> Array:
    """An infinite estimate spoils only its row, but a word is an error."""
    if not name:
        return np.full(len(table.cells), np.nan)
    if is_plain_numeric(table.cells[name]):
        return table.cells[name].to_numpy(dtype=float)
    infinite = table.cells[name].astype(str).str.strip().str.lower().str.lstrip("+-")
    infinite = infinite.isin(["inf", "infinity"]).to_numpy()
    finite = table.numbers(name, skip=infinite).to_numpy(dtype=float, na_value=np.nan)
    return np.where(infinite, np.inf, finite)


def _log10p(table: Table, name: str | None) -> Array:
    """From the digits, where a p-value is too small for a float."""
    p = optional(table, name, 0, 1, quiet=True)
    logs = -np.log10(p)
    for row in np.flatnonzero(p < 1e-300):
        cell = table.cells[name].iloc[row]
        if isinstance(cell, str) and cell.lower() != "false":
            logs[row] = -float(Decimal(table.plainly(cell)).log10())
    return logs


@np.errstate(all="ignore")
def estimates(
    table: Table, layout: Layout, eaf: Array, n: Array, problems: np.ndarray, notes: dict[str, None]
) -> dict[str, Array | Mask]:
    """``problems`` gets the rows that cannot be used, and ``notes`` what had to be derived."""
    beta, ratios, se = (required(table, layout[field]) for field in ("beta", "odds_ratio", "se"))
    se = se if layout["se"] else np.sqrt(required(table, layout["variance"]))
    ratios = np.where(np.isnan(beta), ratios, np.nan)
    negative = (ratios < 0) & ~np.isin(ratios, CODES)
    if negative.any():
        raise ValueError(
            f"Column {layout['odds_ratio']!r} in row {table.cells.index[negative.argmax()]} of "
            f"{table.source} must be positive; if it is on the log scale, name it as beta."
        )
    is_ratio = ~np.isnan(ratios)
    slack = np.where(is_ratio, rounding(ratios) / ratios, rounding(beta))
    beta = np.where(is_ratio, np.log(np.maximum(ratios, 0)), beta)
    z = optional(table, layout["z"], -np.inf, np.inf)
    log10p = np.abs(optional(table, layout["log10p"], -np.inf, np.inf, quiet=True))
    log10p = np.where(np.isnan(log10p), _log10p(table, layout["p"]), log10p)
    misfit = misfits(beta, slack, se, np.where(np.isnan(log10p), log10p_of(z), log10p), n)
    derived = np.isnan(se)

    per_sd = flags(table.text(name), name).to_numpy() if (name := layout["per_sd"]) else n < 0
    if not layout["beta"] and not layout["odds_ratio"]:
        notes[f"standardised effects from {'z' if layout['z'] else 'p'} and n"] = None
        z = z if layout["z"] else z_of(log10p)
        variance = 2 * eaf * (1 - eaf)
        per_sd = ~(variance > 0)
        se = 1 / np.sqrt(np.where(per_sd, 1, variance) * (n + z**2))
        beta = z * se
    ends = _interval(table, layout)
    lower, upper = np.where(is_ratio, np.log(ends), ends)
    # A gap among other standard errors marks a failed fit, and stays one.
    errors = optional(table.start, layout["se"] or layout["variance"], -np.inf, np.inf, True)
    derives = np.isnan(errors).all()
    for what, other in {
        "the 95% interval": (upper - lower) / (2 * 1.959964),
        "z": beta / z,
        "the p-value": np.abs(beta / z_of(log10p)),
    }.items():
        if derives and (lacking := np.isnan(se) & (other > 0) & (other < np.inf)).any():
            se, notes[f"standard errors from {what}"] = np.where(lacking, other, se), None
    reasons = unusable(beta, se)
    if derives:
        vanishes = (beta == 0) & (log10p < 1.3) | (log10p == 0) | (z == 0)
        reasons[np.isnan(se) & np.isfinite(beta) & vanishes] = ROUNDED
    problems[:] = np.where(problems.astype(bool), problems, reasons)
    # A p-value of 0 has underflowed, or been rounded.
    from_z = log10p_of(beta / se)
    log10p = np.where(np.isnan(log10p) | np.isinf(log10p) & ~np.isnan(from_z), from_z, log10p)
    figures: dict[str, Array | Mask] = {"beta": beta, "se": se, "n": n, "log10p": log10p}
    return figures | {"per_sd": per_sd, "misfit": misfit, "derived": derived}


def _interval(table: Table, layout: Layout) -> Array:
    """Its two ends, from a column each or from cells such as ``1.02,1.10``."""
    if layout["ci_lower"] or not layout["ci"]:
        ends = (layout[end] for end in ("ci_lower", "ci_upper"))
        return np.array([optional(table, name, -np.inf, np.inf, True) for name in ends])
    found = (_INTERVAL.fullmatch(cell or "") for cell in table.text(str(layout["ci"])))
    return np.array([m.groups() if m else (np.nan,) * 2 for m in found], float).reshape(-1, 2).T
