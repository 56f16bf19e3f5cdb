"""A table with a row for each SNP, and columns such as ``ldl_beta`` or ``se_LDL`` by trait."""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

from ..._messages import listed
from ...io._layout import header_key
from ...io._table import Table
from .formats import SYNONYMS, recognise
from .traits import Choice, match_all

_FIGURES = {
    "beta": "gamma est estimate coef lodds log_or ln_or bhat betahat",
    "odds_ratio": "",
    "se": "std_error std_err stderror sehat se_beta beta_se se_log_or log_or_se",
    "ci_lower": "lci",
    "ci_upper": "uci",
    "p": "p_val",
    "log10p": "",
    "eaf": "af freq",
    "n": "",
    "cases": "",
    "controls": "",
    "effect_allele": "",
    "other_allele": "",
}
# Longest first, so that effect_allele_ldl is no effect of "allele_ldl".
_WORDS = sorted(
    (
        (header_key(word), field)
        for field, more in _FIGURES.items()
        for word in (*SYNONYMS[field], *more.split())
    ),
    key=lambda entry: -len(entry[0]),
)
_JOIN = r"[\s_.:\-]+"
_PATTERNS = [
    (re.compile(rf"{body}{_JOIN}\(?(.+?)\)?|(.+?){_JOIN}\(?{body}\)?", re.IGNORECASE), field)
    for word, field in _WORDS
    for body in [re.escape(word).replace("_", _JOIN)]
]
# Without anything between: betaX or seLDL, and ldlse.
_RUN_TOGETHER = [(re.compile(r"(?i:beta)([A-Z].*)"), "beta"), (re.compile(r"se([A-Z].*)"), "se")]
_ROLES = {
    "exposure": re.compile(r"(exp|exposure|b?x|betax)_?\d*"),
    "outcome": re.compile(r"(out|outcome|b?y|betay)_?\d*"),
}

# For each trait, its header for each field.
Traits = dict[str, dict[str, str]]


@lru_cache(16)
def traits_in(header: tuple[str, ...]) -> Traits:
    """Those with an effect and a measure of its precision."""
    found: Traits = {}
    spelled: dict[str, str] = {}
    by_key = {header_key(name): name for name in header}
    for name in header:
        # As in "ldlc" beside "ldlcse".
        if error := by_key.get(header_key(name) + "se"):
            found[name] = {"beta": name, "se": error}
    taken = {column for columns in found.values() for column in columns.values()}
    for name in (name for name in header if name not in taken):
        for pattern, field in (*_PATTERNS, *_RUN_TOGETHER):
            if match := pattern.fullmatch(name):
                trait = next(filter(None, match.groups()))
                trait = spelled.setdefault(header_key(trait), trait)
                found.setdefault(trait, {}).setdefault(field, name)
                break
    for trait, own in found.items():  # As in "ldlc" beside "ldlc_se".
        if "se" in own and "odds_ratio" not in own and header_key(trait) in by_key:
            own.setdefault("beta", by_key[header_key(trait)])
    return {
        trait: own
        for trait, own in found.items()
        if own.keys() & {"beta", "odds_ratio"} and own.keys() & {"se", "p", "log10p", "ci_lower"}
    }


@lru_cache(16)
def is_wide(header: tuple[str, ...], side: str) -> bool:
    """Whether it has such columns, and no effects that a known format would read."""
    layout = recognise(header, side, {})
    return not (layout["beta"] or layout["odds_ratio"] or layout["z"]) and bool(traits_in(header))


def by_trait(table: Table) -> dict[str, Table]:
    """An ordinary study for each trait. Figures without a trait's name belong to none."""
    traits = traits_in(header := tuple(table.cells.columns))
    plain = recognise(header, "exposure", {}).columns
    taken = {column for own in traits.values() for column in own.values()}
    shared_fields = "snp", "chr", "pos", "effect_allele", "other_allele", "eaf", "maf", "keep"
    taken |= {plain[field] for field in SYNONYMS if field in plain and field not in shared_fields}
    tables = {}
    for trait, own in traits.items():
        unwanted = taken | {plain[field] for field in own if field in plain}
        shared = [j for j, name in enumerate(header) if name not in unwanted]
        columns = [*shared, *map(header.index, own.values())]
        # A hazard ratio keeps its name, which tells its scale.
        names = [header[j] for j in shared] + [_plain_name(*entry) for entry in own.items()]
        cells, first_rows = (
            part.cells.iloc[:, columns].set_axis(names, axis=1).assign(trait=trait)
            for part in (table, table.start)
        )
        headings = {name: header[j] for name, j in zip(names, columns, strict=True)}
        tables[trait] = replace(table, cells=cells, first_rows=first_rows, headings=headings)
    return tables


def _plain_name(field: str, column: str) -> str:
    is_hazard = field == "odds_ratio" and {"hr", "hazard"} & set(header_key(column).split("_"))
    return "hazard_ratio" if is_hazard else SYNONYMS[field][0]


def choose_sides(
    traits: Sequence[str], exposure: Choice, outcome: Choice, every_pair: bool
) -> tuple[list[str], list[str]]:
    """The exposures and the outcomes: as chosen, as their names say, or else the rest."""
    sides = {
        side: match_all(choice, list(traits), side)
        or [trait for trait in traits if _ROLES[side].fullmatch(header_key(trait))]
        for side, choice in (("exposure", exposure), ("outcome", outcome))
    }
    rest = [trait for trait in traits if trait not in sides["exposure"] + sides["outcome"]]
    if any(sides.values()) and (every_pair or len(rest) == 1):
        sides = {side: names or rest for side, names in sides.items()}
    if not all(sides.values()):
        raise ValueError(
            f"The table has columns for {listed(traits, 30)}. Say which is which with the exposure "
            "and outcome options (--exposure, --outcome). Several exposures give a multivariable "
            "analysis, or with --all-pairs one each."
        )
    if not every_pair and (both := set(sides["exposure"]) & set(sides["outcome"])):
        raise ValueError(f"{listed(both)} is both an exposure and the outcome. Choose another.")
    return sides["exposure"], sides["outcome"]
