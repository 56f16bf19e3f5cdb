"""Colocalisation on its own."""

from collections.abc import Mapping
from dataclasses import replace
from os import PathLike

import pandas as pd

from .._messages import check_probability, listed
from .._notices import notice, tell
from ..io._layout import Request
from ..io._load import FilePath
from ._ld import open_ld
from ._matching.exposures import Files, SnpCriteria, read_together
from ._matching.locus import PRIORS, Colocalisation, colocalisation_of, with_linkage
from ._matching.lookup import Lookup, rows_of, stretches_of
from ._matching.outcome import checked_claims, outcome_of
from ._matching.pairing import check_overlap
from ._matching.panel import Panel
from ._reading.keys import KeySet, Shelf
from ._reading.row_filter import PEAK, RowFilter
from ._reading.scales import LOG_ODDS
from ._reading.study import StudyInput
from ._reading.traits import choose_outcome
from ._signals import of_misfit, with_signals


def colocalise(
    exposure: StudyInput,
    outcome: StudyInput,
    *,
    region: str | None = None,
    priors: tuple[float, float, float] = PRIORS,
    panel: FilePath | None = None,
    exposure_trait: str | None = None,
    outcome_trait: str | None = None,
    exposure_columns: Mapping[str, str] | None = None,
    outcome_columns: Mapping[str, str] | None = None,
    case_share: float | None = None,
    n: float | None = None,
    binary_outcome: bool = False,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    ld: pd.DataFrame | FilePath | None = None,
) -> Colocalisation:
    """Test whether two traits share a causal variant (Giambartolomei et al. 2014).

    SNPs of one region share any violation, so their agreement cannot rule out that the outcome has
    a variant of its own in LD with the exposure's. This can. Without ``ld`` it assumes
    that each trait has at most one causal variant there.

    Parameters
    ----------
    exposure, outcome : path or DataFrame
        In any format of `read_gwas`, with all SNPs of the region, significant or not.
        Alleles are not needed, and p-values with sample sizes will do for effects.
    region : str, optional
        Such as ``"1:55000000-56000000"``. By default the exposure's whole table.
    priors : tuple of float, default=(1e-4, 1e-4, 1e-5)
        A SNP's chances of being causal for the exposure, for the outcome, and for both.
    panel : path, optional
        Genotype files, for each SNP's r² with the lead SNP. They affect no probability.
    exposure_trait, outcome_trait : str, optional
        Which to use, of a file that stacks several.
    exposure_columns, outcome_columns : mapping, optional
        Headers that are not recognised, by field, as ``columns`` in `read_gwas`.
    case_share : float, optional
        The share of cases in the outcome's study, to convert a linear model's effects to log odds.
    n : float, optional
        The outcome's sample size, if its file lacks it.
    binary_outcome : bool, default=False
        Whether the outcome's effects are log odds ratios.
    encoding : str, optional
        The files' code page, if it is not UTF-8, UTF-16 or Windows-1252.
    decimal : {".", ","}, optional
        The decimal mark, if the files leave it ambiguous.
    sheet : str, optional
        The worksheet to read from an Excel file.
    ld : path or DataFrame, optional
        A reference panel, or signed correlations as for `SummaryAHC.fit`. Each trait is then
        fine-mapped, and each pair of their signals is colocalised.

    Returns
    -------
    Colocalisation
        The probabilities of the five hypotheses, and with ``ld`` those of each pair of signals.

    See Also
    --------
    skahciv.plots.RegionDisplay : Draws both traits along a region.
    skahciv.mr.harmonise : Aligns separate studies.

    References
    ----------
    Giambartolomei et al. (2014). Bayesian test for colocalisation between pairs of genetic
    association studies using summary statistics. *PLoS Genetics*.

    Wallace (2021). A more accurate method for colocalisation analysis allowing for multiple causal
    variants. *PLoS Genetics*.

    Zou, Carbonetto, Wang and Stephens (2022). Fine-mapping from summary data with the "Sum of
    Single Effects" model. *PLoS Genetics*.

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> from skahciv.mr import colocalise
    >>> j = np.arange(100)
    >>> snps = pd.DataFrame({"SNP": [f"rs{k}" for k in j], "chr": 1, "pos": 1000 * (j + 1)})
    >>> peak = 0.8 ** abs(j - 50)
    >>> protein, disease = (snps.assign(beta=size * peak, se=0.01) for size in (0.2, 0.08))
    >>> colocalise(protein, disease).probabilities.idxmax()
    'H4'
    """
    first, second, both = (check_probability("Each of priors", prior) for prior in priors)
    claims = checked_claims(case_share, n, binary_outcome)
    request = Request(encoding=encoding, decimal=decimal, sheet=sheet)
    files = replace(Files.of(exposure, "exposure", exposure_columns, request), signed=False)
    criteria = SnpCriteria.of(None, False, 0, 0, region)
    exposures = read_together(files, exposure_trait, criteria, False, Shelf())
    if len(exposures.labels) > 1:
        raise ValueError(f"Choose one of {listed(exposures.labels)} with exposure_trait.")
    locus = exposures.hits
    if len(chromosomes := sorted({row.chr for row in locus if isinstance(row.chr, str)})) > 1:
        raise ValueError(f"The SNPs lie on chromosomes {listed(chromosomes)}. Name a region.")

    # One table may be given twice, and a pipe can be read only once.
    same = isinstance(exposure, str | PathLike) and str(exposure) == str(outcome)
    files = Files.of(files.sources[0] if same else outcome, "outcome", outcome_columns, request)
    files = replace(files, signed=False)
    study = files.read_one(0, RowFilter(KeySet.of([*exposures.keys, *stretches_of(locus)])))
    name = choose_outcome(study.table["trait"], outcome_trait)
    rows = study.table[study.table["trait"] == name]
    theirs = outcome_of(files, 0, study, name, rows, Lookup("", locus), claims)
    theirs.lookup.settle_builds(locus)
    check_overlap(locus, sum(not theirs.lookup.find(snp) for snp in locus), theirs, False)
    unplaced = []
    if not (study.has_places and exposures.studies[0].has_places) and study.n_rows < 2 * len(locus):
        # So short a table can only be of this region.
        peaks = files.read_one(0, RowFilter(p_threshold=10**-PEAK)).table
        unplaced = rows_of(peaks[peaks["trait"] == name])
    scales = exposures.units[0], LOG_ODDS if binary_outcome else theirs.scale.name
    found = colocalisation_of(
        locus, theirs.lookup, scales, claims.n, (first, second, both), unplaced
    )
    if found is None:
        raise ValueError(
            f"{study.source} has the exposure's SNPs, but none with the same alleles and usable "
            "figures. Check its columns."
        )
    if found.doubt:
        message = (
            f"Colocalisation cannot be relied on: {found.doubt}. Name one region, and give all its "
            "SNPs in both studies."
        )
        tell(notice("colocalisation_unreliable", message, n_snps=len(found.snps)))
    source = None if ld is None else open_ld(ld, request)
    if source is not None:
        found = with_signals(found, source)
        tell(*of_misfit(found))
        if found.signals is None:
            message = f"{found.notes[-1]} One causal variant is assumed for each trait."
            tell(notice("colocalisation_unreliable", message, n_snps=len(found.snps)))
    linkage = source if panel is None else Panel(panel)
    return with_linkage(found, linkage) if isinstance(linkage, Panel) else found
