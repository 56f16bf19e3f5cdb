"""Tables of SNP associations under the headers that GWAS software writes."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .._messages import check_choice, listed, near_miss
from ..io._layout import Request
from ..io._load import FilePath, load
from ..io._table import Table
from ._associations import (
    ESTIMATES,
    Associations,
    Choice,
    flags,
    from_harmonised,
    trait_labels,
)
from ._vcf import is_vcf, read_vcf

# In order of preference. TwoSampleMR adds ".exposure" or ".outcome" to the first.
_HEADERS = {
    "snp": ("SNP", "rsid", "rs_id", "ID", "variant_id", "MarkerName", "SNPID"),
    "effect_allele": ("effect_allele", "EA", "A1", "ALLELE1"),
    "other_allele": (
        "other_allele",
        "non_effect_allele",
        "OA",
        "NEA",
        "OMITTED",
        "AX",
        "A2",
        "ALLELE0",
    ),
    "beta": ("beta", "effect", "b"),
    "odds_ratio": ("odds_ratio", "OR", "hazard_ratio", "HR"),
    "se": ("se", "standard_error", "LOG(OR)_SE", "StdErr"),
    "eaf": ("eaf", "effect_allele_frequency", "A1_FREQ", "A1FREQ"),
    "n": ("samplesize", "sample_size", "n", "OBS_CT"),
    "trait": ("trait", "Phenotype"),
    "keep": ("mr_keep", "keep"),
}
_SIDES = ("exposure", "outcome")
_TEXT_FIELDS = ("snp", "effect_allele", "other_allele", "trait")


def read_gwas(
    source: FilePath | pd.DataFrame,
    *,
    snps: Iterable[str] | None = None,
    columns: Mapping[str, str] | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> pd.DataFrame:
    """Read associations from TwoSampleMR, GWAS-SSF, PLINK 2, REGENIE or GWAS-VCF.

    Parameters
    ----------
    source : path or DataFrame
    snps : iterable of str, optional
        Keep only these. A text file of any size then takes little memory.
    columns : mapping, optional
        The file's header for any of ``snp``, ``effect_allele``, ``other_allele``, ``beta``,
        ``odds_ratio``, ``se``, ``eaf``, ``n``, ``trait`` and ``keep``.
    encoding, decimal, sheet : str, optional
        As in `~skahciv.io.read_table`.

    Returns
    -------
    DataFrame
        With those columns, except that odds and hazard ratios become ``beta`` on the log scale.
    """
    request = Request(encoding=encoding, decimal=decimal, sheet=sheet)
    return read_study(source, _SIDES, snps, columns, request)


def read_study(
    source: FilePath | pd.DataFrame,
    sides: tuple[str, ...],
    snps: Iterable[str] | None,
    columns: Mapping[str, str] | None,
    request: Request,
) -> pd.DataFrame:
    columns = dict(columns or {})
    for field in columns:
        check_choice("Each key of columns", field, _HEADERS)
    headers = {
        field: [f"{names[0]}.{side}" for side in sides] + list(names)
        for field, names in _HEADERS.items()
    } | {field: [name] for field, name in columns.items()}
    keys = None if snps is None else frozenset(str(snp).strip().lower() for snp in snps)
    request = replace(
        request,
        expected=[name for names in headers.values() for name in names],
        text=[name for field in _TEXT_FIELDS for name in headers[field]],
        key_columns=headers["snp"],
        keys=keys,
    )
    vcf = not isinstance(source, pd.DataFrame) and is_vcf(Path(source), request.encoding)
    table = read_vcf(Path(source), request) if vcf else load(source, request)
    found = {field: table.first_of(names) for field, names in headers.items()}
    found |= {field: table.find(name) for field, name in columns.items()}
    if "odds_ratio" in columns and "beta" not in columns:
        found["beta"] = None
    _check_found(table, found, columns)

    ids = _identifiers(table, headers["snp"], keys)
    rows = _additive(table) & (True if keys is None else ids.str.lower().isin(keys))
    table = replace(table, cells=table.cells[rows.to_numpy()])
    study = {"snp": ids[rows.to_numpy()], **_alleles(table, found), **_estimates(table, found)}
    study["trait"] = _traits(table, found["trait"], sides)
    study["keep"] = flags(table.text(found["keep"]), found["keep"]) if found["keep"] else True
    return pd.DataFrame(
        {k: getattr(v, "array", v) for k, v in study.items()}, range(len(table.cells))
    )


def _check_found(table: Table, found: dict[str, str | None], columns: dict[str, str]) -> None:
    needed = ["snp", "effect_allele", "se"] + ["beta"] * (not found["odds_ratio"])
    for field in needed:
        if not found[field]:
            raise ValueError(
                f"{table.source} has no column for {field} (such as {listed(_HEADERS[field], 3)}). "
                f"Name it with the columns option, as {field}=NAME. "
                + near_miss(_HEADERS[field][0], table.cells.columns)
            )
    numbered = table.first_of(["Allele2"]) and found["effect_allele"] == table.first_of(["Allele1"])
    if numbered and "effect_allele" not in columns:
        raise ValueError(
            f"{table.source} has Allele1 and Allele2, and programs differ on which is the effect "
            "allele. Name effect_allele, other_allele and eaf with the columns option."
        )


def _identifiers(table: Table, names: list[str], keys: frozenset[str] | None) -> pd.Series:
    """Each row's first id that is wanted, or that is there at all."""
    ids = pd.Series(None, index=table.cells.index, dtype=object)
    for column in filter(None, dict.fromkeys(table.first_of([name]) for name in names)):
        values = table.text(column)
        usable = values.notna() if keys is None else values.str.lower().isin(keys)
        ids = ids.where(ids.notna().to_numpy() | ~usable.to_numpy(), values.to_numpy())
    return ids


def _additive(table: Table) -> pd.Series:
    """PLINK 2 and REGENIE also write rows for covariates and for other models."""
    if not (name := table.first_of(["TEST"])):
        return pd.Series(True, index=table.cells.index)
    tests = table.text(name).str.upper()
    if tests.notna().any() and not tests.isin(["ADD", "ADD-CONDTL"]).any():
        raise ValueError(
            f"{table.source} has no additive test (TEST = ADD), only {listed(tests.unique())}."
        )
    return tests.isin(["ADD", "ADD-CONDTL"]) | tests.isna()


def _alleles(table: Table, found: dict[str, Any]) -> dict[str, Any]:
    effect, other = table.text(found["effect_allele"]).str.upper(), None
    if found["other_allele"]:
        other = table.text(found["other_allele"]).str.upper()
    elif table.first_of(["REF"]) and table.first_of(["ALT"]):
        # In PLINK 2, A1 may be either.
        reference, alternative = (table.text(table.find(k)).str.upper() for k in ("REF", "ALT"))
        other = alternative.where(effect == reference, reference)
    return {"effect_allele": effect, "other_allele": other}


def _estimates(table: Table, found: dict[str, str | None]) -> dict[str, pd.Series]:
    gaps = pd.Series(np.nan, index=table.cells.index)
    values = {
        field: table.numbers(name).astype(float) if (name := found[field]) else gaps
        for field in ("beta", "odds_ratio", "se", "eaf", "n")
    }
    ratios = values.pop("odds_ratio").where(values["beta"].isna().to_numpy())
    faults = {
        "odds_ratio": (ratios <= 0, "be positive; if it is on the log scale, name it as beta"),
        "eaf": ((values["eaf"] < 0) | (values["eaf"] > 1), "lie between 0 and 1"),
    }
    for field, (wrong, rule) in faults.items():
        if wrong.any():
            place = f"Column {found[field]!r} in row {wrong.idxmax()} of {table.source}"
            raise ValueError(f"{place} must {rule}.")
    values["beta"] = values["beta"].where(ratios.isna().to_numpy(), np.log(ratios.to_numpy()))
    return values


def _traits(table: Table, column: str | None, sides: tuple[str, ...]) -> pd.Series | None:
    for side in sides:
        named = {key: table.first_of([key]) for key in (side, f"id.{side}")}
        named[side] = column or named[side]
        if any(named.values()):
            texts = {key: table.text(name).to_numpy() for key, name in named.items() if name}
            return trait_labels(pd.DataFrame(texts), side)
    return None


def read_harmonised(
    source: FilePath | pd.DataFrame,
    *,
    exposure: Choice = None,
    outcome: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> Associations:
    """Read a table from TwoSampleMR's ``harmonise_data``, honouring ``mr_keep``.

    Several exposures in long form become one multivariable analysis if they share most SNPs.
    Other stacked analyses are an error until one is chosen.

    Parameters
    ----------
    source : path or DataFrame
    exposure : str or sequence of str, optional
    outcome : str, optional
        A study's name, its id, or a distinctive part of its name.
    encoding, decimal, sheet : str, optional
        As in `~skahciv.io.read_table`.
    """
    texts = ["SNP", "mr_keep", *_SIDES, *(f"id.{side}" for side in _SIDES)]
    texts += ["effect_allele.exposure", "other_allele.exposure"]
    request = Request(["SNP", *ESTIMATES], texts, encoding=encoding, decimal=decimal, sheet=sheet)
    table = load(source, request)
    if not (table.first_of(ESTIMATES[:2]) and table.first_of(ESTIMATES[2:])):
        raise ValueError(
            f"{table.source} is not a harmonised table, which has {listed(ESTIMATES)}. "
            "For separate studies, give both the exposure's table and the outcome's."
        )
    values = {name: table.numbers(table.find(name)) for name in ESTIMATES}
    values["SNP"] = table.text(table.find("SNP"))
    values |= {name: table.text(own) for name in texts if (own := table.first_of([name]))}
    if own := table.first_of(["samplesize.outcome"]):
        values["samplesize.outcome"] = table.numbers(own)
    if "mr_keep" in values:
        values["mr_keep"] = flags(values["mr_keep"], "mr_keep")
    return from_harmonised(pd.DataFrame(values), exposure, outcome)


def read_ld(
    path: FilePath, *, encoding: str | None = None, decimal: str | None = None
) -> pd.DataFrame:
    """Read a square matrix of signed correlations, with SNP ids as its header.

    A first column of ids is optional. The signs must refer to the exposure's effect alleles.
    """
    table = load(path, Request(encoding=encoding, decimal=decimal))
    snps = rows = list(table.cells.columns)
    if len(snps) == len(table.cells) + 1:
        snps, rows = snps[1:], list(table.text(snps[0]))
    if len(snps) != len(table.cells) or set(snps) != set(rows):
        raise ValueError(f"{path} must be a square matrix with the SNPs' ids as its header.")
    return pd.DataFrame({snp: table.numbers(table.find(snp)) for snp in snps}).set_axis(rows)
