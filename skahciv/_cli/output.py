"""A finished analysis as text and JSON."""

import json
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd
from sklearn.base import BaseEstimator

from .._codes import CODES
from .._estimators.fitted_attributes import SelectionMixin
from .._estimators.search_setup import SearchSetup
from .._notices import Notice, plain
from .._summaries.averaged import which_to_report
from .._summaries.summary import as_text
from ..inference import Findings, SubgroupEffects
from ..inference._record import framed
from ..mr._pairs import codes_of


@dataclass(frozen=True)
class Analysis:
    """For summary statistics the ``estimator`` is the selector, and there is no ``setup``.

    ``extra`` has the keys of the JSON that only the command line can know.
    """

    estimator: BaseEstimator
    selector: SelectionMixin
    found: Findings
    settings: dict[str, object]
    inputs: list[Path]
    setup: SearchSetup | None = None
    extra: dict[str, object] = field(default_factory=dict)
    flow: tuple[tuple[str, int], ...] = ()
    subgroups: SubgroupEffects | None = None
    reverse: "Analysis | None" = None

    @property
    def settings_in_force(self) -> dict[str, object]:
        return self.settings | {"significance": self.selector.significance_}


def as_json(analysis: Analysis, command: str) -> str:
    own = {"command": command, "settings": analysis.settings_in_force}
    return _dump(analysis.found.to_dict() | plain(own | analysis.extra))


def of_pairs(pairs: pd.DataFrame, command: str, as_json: bool, notices: list[Notice]) -> str:
    if as_json:
        rows = pairs.astype(object).where(pairs.notna(), None).to_dict("records")
        return _dump(framed(command, {"pairs": rows}, tuple(notices)))
    shown = ["exposure", "outcome", "n_snps", "n_selected", "averaged", "averaged_lower"]
    shown += ["averaged_upper", "effect", "std_error", "ivw", "averaged_pvalue", "averaged_qvalue"]
    later = ["ivw_pvalue", "odds_ratio", "shared_variant", "distinct_variants"]
    shown += [name for name in later if pairs[name].notna().any()]
    lines = [which_to_report(0.95), "", as_text(pairs[shown]).to_string(index=False), ""]
    codes = codes_of(pairs)
    shared = [code for code in codes[0] if all(code in own for own in codes) and len(codes) > 1]
    for row, own in zip(pairs.itertuples(), codes, strict=True):
        remark = f"failed. {row.error}" if isinstance(row.error, str) else row.warnings
        if remark := f"{remark} {_in_brackets(own, shared)}".strip():
            lines.append(f"* {row.exposure} on {row.outcome}: {remark}")
    if shared:
        lines.append(f"* Every pair: {_in_brackets(shared, [])}")
    every = dict.fromkeys(code for own in codes for code in own)
    return "\n".join([*lines, "", *(f"{code}: {CODES[code].title}" for code in every)])


def _in_brackets(codes: list[str], but: list[str]) -> str:
    return " ".join(f"[{code}]" for code in codes if code not in but)


def _dump(record: dict[str, object]) -> str:
    return json.dumps(record, indent=2, allow_nan=False)
