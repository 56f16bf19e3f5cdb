"""From the cells of a GWAS file to rows of one shape."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from ..._inputs.columns import is_plain_numeric
from ..._numerics.arrays import Array, Mask
from ...io._table import Table
from .._checks import flags, says_log_odds
from .bulk import trait_hashes
from .effect_columns import estimates, optional
from .formats import Layout
from .row_filter import RowFilter
from .scales import DISEASE, EFFECTIVE, LINEAR, LOG_HAZARD, LOG_ODDS, SCALES, STANDARDISED
from .variants import is_locus, keys_of, locus, place_in, stretch

_FEWEST_PEOPLE = 20
_ALLELE = re.compile(r"(?<![A-Z0-9])[ACGT]+(?![A-Z0-9])")
_HAZARD = re.compile(r"hazard|(?<![a-z])hr(?![a-z])", re.IGNORECASE)
# R reads a column of T as logical, and deCODE writes ! for all other alleles together.
_SPELLINGS = {"TRUE": "T", "!": None, "?": None}
_BASES = {"1": "A", "2": "C", "3": "G", "4": "T"}


def normalise(
    table: Table, layout: Layout, wanted: RowFilter, notes: dict[str, None]
) -> pd.DataFrame:
    names = _names(table, layout, wanted)
    table = replace(table, cells=table.cells.iloc[names.index])
    index, problems = table.cells.index, _problems(table, layout)
    effect, other = _alleles(table, layout, problems)
    if layout["ref_alt"]:
        notes["the effect is of ALT"] = None
    eaf = _frequencies(table, layout, effect)
    n, n_kind, share = _sizes(table, layout)
    if layout["alt_count"] and not layout["minor_allele"]:
        eaf = _count(table, layout["alt_count"]) / (2 * n)
    # The minor allele's frequency serves wherever it does not matter which allele is meant.
    either = np.where(np.isnan(eaf), optional(table, layout["maf"], 0, 1, quiet=True), eaf)
    values = estimates(table, layout, either, n, problems, notes)
    values |= {"either_frequency": either, "n_kind": n_kind}
    keep = flags(table.text(name), name).to_numpy() if (name := layout["keep"]) else True
    columns = {"effect_allele": effect, "other_allele": other, "eaf": eaf, **values, "keep": keep}
    columns |= {"problem": problems, "scale": _scales(table, layout, n), "case_share": share}
    columns["units"] = table.text(name).to_numpy() if (name := layout["units"]) else None
    study = pd.DataFrame(columns | _traits(table, layout), range(len(index)))
    study = pd.concat([names.reset_index(drop=True), study], axis=1)
    unnamed = study["snp"].isna() & study["pos"].notna()
    parts = study.loc[unnamed, ["chr", "pos", "other_allele", "effect_allele"]].to_numpy()
    study.loc[unnamed, "snp"] = [f"{c}:{p:.0f}:{a}:{b}" for c, p, a, b in parts]
    return study.set_axis(index)


def _count(table: Table, name: str | None) -> Array:
    return optional(table, name, 0, np.inf, quiet=True)


def _frequencies(table: Table, layout: Layout, effect: np.ndarray) -> Array:
    if not layout["minor_allele"]:
        return optional(_of_everyone(table, layout["eaf"]), layout["eaf"], 0, 1)
    minor, maf = (
        table.text(str(layout["minor_allele"])).to_numpy() == effect,
        _count(table, layout["maf"]),
    )
    return np.where(minor, maf, 1 - maf)


@np.errstate(all="ignore")
def _sizes(table: Table, layout: Layout) -> tuple[Array, np.ndarray, Array]:
    """The sample size, what it counts if that may not be people, and the share of cases."""

    def count(field: str) -> Array:
        return _count(table, layout[field])

    # Some programs write -9 for an unknown size, and others a count of studies.
    coded = optional(table, layout["n"], -9, -9, quiet=True) == -9
    n = count("n") if coded.all() else optional(table, layout["n"], _FEWEST_PEOPLE, np.inf)
    n = np.where(np.isnan(n), count("alleles") / 2, n)
    kinds = np.full(len(n), layout.size_kind, object)
    if layout["n_kind"]:
        kinds = table.text(str(layout["n_kind"])).to_numpy(copy=True)
    total = count("cases") + count("controls")
    # For z scores the total comes first, since the stated size may be an effective one.
    from_z = not layout["beta"] and not layout["odds_ratio"]
    counted = (total > 0) & (from_z | np.isnan(n))
    n, kinds[counted] = np.where(counted, total, n), None
    kinds[np.isnan(n) & (count("n_effective") > 0)] = EFFECTIVE
    shares = count("case_share"), count("cases") / total, count("cases") / n
    share = count("expected_cases") / (2 * count("maf") * n)
    for candidate in shares:
        share = np.where((share > 0) & (share < 1), share, candidate)
    n = np.where(np.isnan(n), count("n_effective"), n)
    return n, kinds, np.where((share > 0) & (share < 1), share, np.nan)


def _of_everyone(table: Table, name: str | None) -> Table:
    """For a disease, rvtests writes a frequency as ``everyone:cases:controls``."""
    if name is None or is_plain_numeric(table.cells[name]):
        return table
    cells = table.cells[name].map(lambda c: c.split(":")[0] if str(c).count(":") == 2 else c)
    return replace(table, cells=cells.to_frame())


def _scales(table: Table, layout: Layout, n: Array) -> np.ndarray:
    """What each row says of its scale. Later signs overrule earlier ones."""

    def has(field: str) -> Mask:
        return optional(table, layout[field], -np.inf, np.inf, quiet=True) ** 2 > 0

    scales = np.full(len(table.cells), None)
    # Some studies of a quantity count everyone as a case.
    n_cases = optional(table, layout["cases"], 0, np.inf, quiet=True)
    scales[(n_cases > 0) & ~(n_cases >= n)] = DISEASE
    scales[has("case_mark")], scales[has("linear_mark")] = LOG_ODDS, LINEAR
    if layout.format.scale:
        scales[:] = layout.format.scale
    if layout["units"]:
        scales[says_log_odds(table.text(str(layout["units"])))] = LOG_ODDS
    if ratio := layout["odds_ratio"]:
        scales[has("odds_ratio")] = LOG_HAZARD if _HAZARD.search(ratio) else LOG_ODDS
    elif not layout["beta"]:
        scales[:] = STANDARDISED
    if layout["scale"]:
        stated = table.text(str(layout["scale"]))
        scales = np.where(stated.isin([*SCALES, DISEASE]), stated, scales)
    return scales


def _names(table: Table, layout: Layout, wanted: RowFilter) -> pd.DataFrame:
    """The wanted rows' ``snp``, ``chr``, ``pos`` and all ``keys``, indexed by their position.

    A row that is ``only_near`` a locus is wanted if it turns out to be strong.
    """
    size, rows = len(table.cells), {}
    ids = [table.text(name).tolist() for name in layout.ids]
    chromosomes = table.text(name).tolist() if (name := layout["chr"]) else [None] * size
    positions = optional(table, layout["pos"], 1, np.inf, quiet=True)
    for j, (place, position, *cells) in enumerate(zip(chromosomes, positions, *ids, strict=True)):
        keys = [locus(place, position)] if place and position > 0 else []
        cells = [cell for cell in cells if cell]
        keys += [key for cell in cells[:1] for key in keys_of(cell)]
        # A further column may hold the study's id, as OpenGWAS has it, so take only SNPs' ids.
        for cell in cells[1:]:
            keys += [
                k
                for k in keys_of(cell)
                if k.startswith("rs") or is_locus(k) or k in (wanted.keys or ())
            ]
        is_asked = wanted.keys is None or any(key in wanted.keys for key in keys)
        where, position = place_in(keys)
        is_near = False
        if where and wanted.keys and len(wanted.keys.stretches):
            is_near = stretch(where, position) in wanted.keys
        if is_near:
            keys.append(stretch(where, position))
        if is_asked or is_near:
            names = [name.strip() for cell in cells for name in cell.split(",") if name.strip()]
            asked = (name for name in names if name.lower() in (wanted.keys or ()))
            label = next(asked, names[0] if names else None)
            rows[j] = label, where, position, tuple(dict.fromkeys(keys)), not is_asked
    columns = ["snp", "chr", "pos", "keys", "only_near"]
    return pd.DataFrame(rows.values(), pd.Index(rows, dtype=int), columns, object).astype(
        {"pos": float}
    )


def _problems(table: Table, layout: Layout) -> np.ndarray:
    """Why the program that wrote a row distrusts it; None for most."""
    if layout["problem"]:
        return table.text(str(layout["problem"])).to_numpy(copy=True)
    problems = np.full(len(table.cells), None)
    if name := table.first_of(["EXTRA"]):
        problems[[("TEST_FAIL" in (cell or "")) for cell in table.text(name)]] = "TEST_FAIL"
    if name := table.first_of(["ERRCODE"]):
        problems[:] = [cell and f"error code {cell}" for cell in table.text(name)]
    return problems


def _alleles(table: Table, layout: Layout, problems: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    def column(name: str | None, rows: Table = table) -> np.ndarray:
        cells = rows.text(name) if name else [None] * len(rows.cells)
        return np.array([c and _SPELLINGS.get(c.upper(), c.upper()) for c in cells], object)

    def spelled(name: str | None) -> tuple[np.ndarray, np.ndarray]:
        parts = [[*_ALLELE.findall(cell or ""), None, None][:2] for cell in column(name)]
        pairs = np.array(parts, dtype=object).reshape(-1, 2)
        return pairs[:, 0], pairs[:, 1]

    effect, other = column(layout["effect_allele"]), column(layout["other_allele"])
    if layout["ref_alt"]:
        ref, alt = spelled(layout["ref_alt"])
        turned = (other == alt) & other.astype(bool)
        return np.where(turned, ref, alt), np.where(turned, alt, ref)
    if layout["spelled_pair"] and not layout["other_allele"]:
        first, second = spelled(layout["spelled_pair"])
        other = np.where(effect == first, second, first)
    if layout["first"]:
        # As in PLINK 2. With several ALT, A1 is set against the commonest allele.
        first, second = column(layout["first"]), column(layout["second"])
        other = np.where(effect == first, second, first)
        problems[["," in (cell or "") for cell in second]] = "several alleles, without OMITTED"
    elif layout["other_allele"] == table.first_of(["reference_allele"]):
        other[effect == other] = None
    fields = ("effect_allele", "other_allele", "first", "second")
    codes = {code for field in fields for code in column(layout[field], table.start)} - {None}
    # With 1 and 2 alone, the coding is arbitrary.
    if codes <= _BASES.keys() and codes & {"3", "4"}:
        effect, other = (np.array([*map(_BASES.get, cells)], object) for cells in (effect, other))
    return effect, other


def _traits(table: Table, layout: Layout) -> dict[str, object]:
    """The cells that name a row's trait, and their hash as the bulk has it."""
    found: dict[str, object] = {"trait": None, "trait_id": None}
    hashes = np.zeros(len(table.cells), dtype=np.uint64)
    for k, field in enumerate(found):
        if name := layout[field]:
            found[field] = cells = table.text(name).to_numpy()
            hashes ^= trait_hashes(cells, k)
    return found | {"trait_hash": hashes}
