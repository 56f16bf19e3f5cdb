"""Numbers that stand for gaps, such as PLINK's -9."""

import shlex

import numpy as np
import pandas as pd

from .._messages import counted
from .._notices import notice, tell

CODES = (-9, -99, -999, -9999, -99999, -88, -888, -77, -777, -98, -998, 99, 999, 9999, 99999)


def warn_of_codes(column: pd.Series, name: str) -> None:
    """A code stands far from all other values, or is the one value that fractions repeat."""
    values = column.to_numpy(dtype=float)
    if not (np.abs(values) >= 9).any() or not (present := np.isin(values, CODES)).any():
        return
    others = values[~present & ~np.isnan(values)]
    for code, count in zip(*np.unique(values[present], return_counts=True), strict=True):
        if len(others) < 10:
            break
        gap = max(others.min() - code, code - others.max())
        apart = gap > np.ptp(others) and (code < 0 or count > 1)
        only_negative = code < 0 <= others.min()
        spike = (
            np.mean(others % 1 == 0) < 0.2 and count > 3 * pd.Series(others).value_counts().max()
        )
        if apart or only_negative or spike:
            message = (
                f"Column {name!r} has {code:g} in {counted(count, 'row')}, which is used as a "
                f"number but looks like a code for missing values. If so, {_cure(name, code)}"
            )
            tell(notice("missing_value_code", message, column=name, values=[code], n_rows=count))


def warn_of_status(column: pd.Series, name: str) -> None:
    """Beside PLINK files, 1 is a control, 2 a case, and 0 is missing."""
    if set(column.dropna().unique()) - {-9} == {0, 1, 2}:
        message = (
            f"Column {name!r} holds 0, 1 and 2. In PLINK's case status, 0 means missing, but here "
            f"it is used as a number. If it is a status, {_cure(name, 0)}"
        )
        tell(notice("missing_value_code", message, column=name, values=[0]))


def _cure(name: str, code: float) -> str:
    entry = f"{name}={code:g}"
    return f"use --missing {shlex.quote(entry)}, or missing=[{entry!r}] in read_table."
