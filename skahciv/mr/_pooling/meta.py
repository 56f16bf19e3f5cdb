"""A meta-analysis that stands wherever a study does, and reads only the rows that are wanted."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..._messages import check_choice, listed, printable
from ..._notices import Notice, notice, tell
from ...io._layout import Request
from .._figures import z_of
from .._matching.aligner import ABSENT, Aligner, by_reason
from .._matching.alleles import MAX_FREQUENCY, PALINDROMIC_RULES
from .._matching.background import pooled_bulk
from .._matching.exposures import ColumnMap, Files, label_of
from .._matching.lookup import Lookup, Row, rows_of
from .._matching.outcome import checked_claims, decided_scale
from .._matching.pairing import of_guessed_allele
from .._reading.keys import RowStore
from .._reading.row_filter import RowFilter
from .._reading.scales import UNKNOWN, Claims, median
from .._reading.study import Combined, Holding, Study, StudyInput, concat, keys_in
from .._reading.traits import choose_outcome
from .._reading.variants import log10p_of
from .agreement import check_scales, check_sizes, of_copies

PerStudy = float | Sequence[float | None] | None


def meta_analyse(
    studies: Sequence[StudyInput] | Mapping[str, StudyInput],
    *,
    columns: Mapping[str, str] | Sequence[ColumnMap] | None = None,
    trait: str | None = None,
    case_share: PerStudy = None,
    n: PerStudy = None,
    palindromic: str = "frequency",
) -> "MetaAnalysis":
    """Pool several studies of one trait, SNP by SNP, with inverse-variance weights.

    The result serves wherever a study does, as in `harmonise`, `fit_pairs` and `read_gwas`. Files
    are read only then, and only for the SNPs that are wanted. A SNP that some studies lack is
    pooled from the others. The studies must share no people, and must be on one scale.

    Parameters
    ----------
    studies : sequence or mapping of path or DataFrame
        In any format of `read_gwas`. The keys of a mapping name the studies; by default their
        files do.
    columns : mapping or sequence of mappings, optional
        Headers that are not recognised, as in `read_gwas`: for all studies, or for each.
    trait : str, optional
        Which trait to take from files that stack several.
    case_share : float or sequence of float, optional
        Each study's share of cases, to convert a linear model's effects to log odds ratios.
    n : float or sequence of float, optional
        Each study's sample size, where its file lacks it.
    palindromic : {"frequency", "drop", "forward"}, default="frequency"
        How to align A/T and C/G SNPs between the studies, as in `harmonise`.

    Returns
    -------
    MetaAnalysis
        The pooled study.

    See Also
    --------
    harmonise : Aligns it with an exposure's study.

    References
    ----------
    Willer, Li and Abecasis (2010). METAL: fast and efficient meta-analysis of genomewide
    association scans. *Bioinformatics* 26, 2190-2191.

    Examples
    --------
    >>> import pandas as pd
    >>> from skahciv.mr import meta_analyse, read_gwas
    >>> first = pd.DataFrame({"SNP": ["rs1"], "EA": "A", "OA": "G", "beta": 0.1, "se": 0.02})
    >>> second = first.assign(EA="G", OA="A", beta=-0.2)
    >>> read_gwas(meta_analyse([first, second]))[["beta", "se"]].round(3)
       beta     se
    0  0.15  0.014
    """
    sources = list(studies.values() if isinstance(studies, Mapping) else studies)
    if isinstance(studies, str | pd.DataFrame) or len(sources) < 2:
        raise ValueError("meta_analyse needs a list of at least two studies.")
    check_choice("palindromic", palindromic, PALINDROMIC_RULES)
    files = Files.of(sources, "study", columns, Request())
    names = [printable(str(k)) for k in studies] if isinstance(studies, Mapping) else files.names
    names = [label_of(name) for name in names]
    names = [f"{name} ({k + 1})" if name in names[:k] else name for k, name in enumerate(names)]
    shares, sizes = _each(case_share, "case_share", len(names)), _each(n, "n", len(names))
    claims = [checked_claims(*own, False) for own in zip(shares, sizes, strict=True)]
    return MetaAnalysis(tuple(names), files, trait, claims, palindromic)


def _each(values: PerStudy, name: str, count: int) -> list[Any]:
    each = list(values) if np.iterable(values) else [values] * count
    if len(each) != count:
        raise ValueError(f"{name} has {len(each)} values, but there are {count} studies.")
    return each


@dataclass(frozen=True, eq=False)
class MetaAnalysis(Combined):
    """Studies of one trait, as `meta_analyse` gives them.

    Attributes
    ----------
    names : tuple of str
        What the studies are called in summaries and figures.

    See Also
    --------
    meta_analyse : Makes one.

    Examples
    --------
    >>> from skahciv.mr import meta_analyse
    >>> meta_analyse(["ukb.tsv.gz", "finngen.tsv.gz"])
    A meta-analysis of ukb, finngen
    """

    names: tuple[str, ...]
    _files: Files
    _trait: str | None
    _claims: list[Claims]
    _palindromic: str

    def __repr__(self) -> str:
        return f"A meta-analysis of {', '.join(self.names)}"

    def _read(self, side: str, wanted: RowFilter, request: Request, holding: Holding) -> Study:
        files = replace(self._files, side=side, request=request)
        plainly = Holding(sample_size=holding.sample_size)
        keyed = replace(wanted, p_threshold=None)
        if wanted.least_log10p:
            # A pooled z score is at most the largest study's times the root of their number.
            least = z_of(np.array(wanted.least_log10p)) / np.sqrt(len(self.names))
            loose = replace(wanted, p_threshold=float(10 ** -log10p_of(least)))
            keyed = RowFilter(
                keys_in(concat([s.table for s in self._each(files, loose, Holding())]))
            )
        studies = self._each(files, keyed, plainly)
        tables, scale = self._on_one_scale(studies)
        table = wanted.apply(self._pooled(studies, tables).assign(scale=scale))
        store = RowStore() if holding.stored else None
        if store:
            store.add(table)
        keys = [next(map(int, study.table["trait_hash"]), 0) for study in studies]
        bulks = [s.bulks[key] for s, key in zip(studies, keys, strict=True) if key in s.bulks]
        errors = np.array([median(own["se"]) for own in tables])
        has_bulk = len(bulks) == len(studies) and np.isfinite(errors).all()
        return Study(
            table.reset_index(drop=True),
            f"a meta-analysis of {', '.join(self.names)}",
            max(study.n_rows for study in studies),
            ". ".join(f"{k}: {s.reading}" for k, s in zip(self.names, studies, strict=True)),
            "",
            wanted.p_threshold,
            None,
            any(study.has_places for study in studies),
            any(study.has_rs_ids for study in studies),
            {0: pooled_bulk(bulks, errors)} if has_bulk else {},
            store,
            pooled=self.names,
        )

    def _each(self, files: Files, wanted: RowFilter, holding: Holding) -> list[Study]:
        studies = []
        for k in range(len(self.names)):
            study = files.read_one(k, wanted, holding)
            traits = study.table["trait"]
            if traits.nunique() > 1:
                study = replace(
                    study, table=study.table[traits == choose_outcome(traits, self._trait)]
                )
            studies.append(study)
        return studies

    def _on_one_scale(self, studies: list[Study]) -> tuple[list[pd.DataFrame], str | None]:
        tables, scales = [], []
        for name, study, claims in zip(self.names, studies, self._claims, strict=True):
            rows = study.table.assign(n=study.table["n"].fillna(claims.n or np.nan))
            scale = decided_scale(study.table, np.full(len(rows), np.nan), claims)
            if scale.factor != 1:
                tell(notice("scale_converted", f"In {name}: {scale.note}", scale=scale.name))
            tell(*of_guessed_allele(study))
            tables.append(
                rows.assign(beta=rows["beta"] * scale.factor, se=rows["se"] * scale.factor)
            )
            scales.append(scale.name)
        check_scales(self.names, tables, scales)
        return tables, next((name for name in scales if name != UNKNOWN), None)

    def _pooled(self, studies: list[Study], tables: list[pd.DataFrame]) -> pd.DataFrame:
        """Each SNP keeps the row of the first study that has it, with the pooled figures."""
        lookups = [
            Lookup(name, rows_of(table), study.doubt)
            for name, study, table in zip(self.names, studies, tables, strict=True)
        ]
        named = concat([table[table["snp"].notna()] for table in tables]).reset_index(drop=True)
        aligner = Aligner(self._palindromic, MAX_FREQUENCY)
        found = _aligned(lookups, aligner)
        table = named.iloc[list(found)].reset_index(drop=True)
        figures = np.full((len(found), len(lookups), 3), np.nan)
        for j, rows in enumerate(found.values()):
            for k, row in rows.items():
                figures[j, k] = row.beta, row.se, row.n
        beta, se, n = figures.transpose(2, 0, 1)
        check_sizes(self.names, beta, se)
        tell(*of_copies(self.names, beta, se), *_unaligned(aligner))
        weights = np.nan_to_num(se**-2)
        errors = weights.sum(axis=1) ** -0.5
        effects = (weights * np.nan_to_num(beta)).sum(axis=1) * errors**2
        parts = np.dstack([np.column_stack([effects, beta]), np.column_stack([errors, se])])
        labels = {label for study in studies for label in study.table["trait_cell"].dropna()}
        trait = labels.pop() if len(labels) == 1 else self._trait or " + ".join(self.names)
        return table.assign(
            beta=effects,
            se=errors,
            n=np.where(weights > 0, n, 0).sum(axis=1),
            log10p=log10p_of(effects / errors),
            per_sd=[next(iter(rows.values())).per_sd for rows in found.values()],
            parts=[tuple(map(tuple, own)) for own in parts.tolist()],
            trait=trait,
            trait_cell=trait,
            trait_hash=np.uint64(0),
            case_share=np.nan,
            n_kind=None,
            only_near=False,
        )


def _aligned(lookups: list[Lookup], aligner: Aligner) -> dict[int, dict[int, Row]]:
    """By the position of each variant's first row among all, its aligned row in each study."""
    for k, lookup in enumerate(lookups):
        lookup.settle_builds(row for other in lookups for row in other.rows)
        for other in lookups[:k]:
            aligner.compare_frequencies(other.rows, other.name, other.doubt, lookup)
    found: dict[int, dict[int, Row]] = {}
    every = [(k, row) for k, lookup in enumerate(lookups) for row in lookup.rows]
    same_strand, seen = Aligner("forward", MAX_FREQUENCY), set()
    for position, (k, snp) in enumerate(every):
        own, key = Lookup("", [snp]), (k, snp.snp, snp.alleles[:2], snp.beta, snp.se)
        if snp.fault or key in seen or any(same_strand.across(snp, [own, e]) for e in lookups[:k]):
            continue
        seen.add(key)
        rows = {k: snp}
        for later in range(k + 1, len(lookups)):
            pair = aligner.across(snp, [Lookup("", [rows[k]]), lookups[later]])
            rows |= {k: pair[0], later: pair[1]} if pair else {}
        found[position] = rows
    return found


def _unaligned(aligner: Aligner) -> list[Notice]:
    """That a study lacks a SNP is routine. That its row cannot be used is worth a word."""
    lost = by_reason([change for change in aligner.changes if change[1] != ABSENT])
    if not lost:
        return []
    causes = "; ".join(f"{why}: {listed(snps, 3)}" for why, snps in lost.items())
    message = f"Some SNPs are pooled without a study that lists them ({causes})."
    snps = [snp for own in lost.values() for snp in own]
    return [notice("pooled_in_part", message, instruments=snps)]
