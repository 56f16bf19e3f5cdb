"""Brings the studies of exposures and outcome to one effect allele per SNP."""

from collections.abc import Mapping, Sequence
from os import PathLike

from ...io._layout import Request
from ...io._load import FilePath
from .._reading.study import StudyInput
from .._reading.traits import Choice, choose_outcome
from .alleles import MAX_FREQUENCY
from .associations import Associations
from .exposures import Files, SnpCriteria, read_together
from .outcome import outcomes_in
from .pairing import Rules, choose, compare_files, join, proxies_for, read_outcomes


def harmonise(
    exposure_data: StudyInput | Sequence[StudyInput],
    outcome_data: StudyInput,
    *,
    exposure: Choice = None,
    outcome: str | None = None,
    palindromic: str = "frequency",
    max_frequency: float = MAX_FREQUENCY,
    exposure_columns: Mapping[str, str] | Sequence[Mapping[str, str] | None] | None = None,
    outcome_columns: Mapping[str, str] | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    p_threshold: float | None = None,
    clump: FilePath | Sequence[FilePath] | bool = False,
    clump_r2: float = 0.001,
    clump_kb: float = 10_000,
    proxies: FilePath | Sequence[FilePath] | bool = False,
    background: str | bool = "auto",
    region: str | None = None,
    case_share: float | None = None,
) -> Associations:
    """Align every study to the first exposure's effect alleles.

    SNPs are matched by id, or else by chromosome, position and alleles. The outcome's file may be
    genome-wide, and with ``p_threshold`` or ``clump`` so may the exposures'.

    Parameters
    ----------
    exposure_data : path, DataFrame, or a sequence of them
        In any format of `read_gwas`. Several exposures come in long form, or one to a table.
    outcome_data : path or DataFrame
    exposure, outcome : str, optional
        Which studies to use, as in `read_harmonised`.
    palindromic : {"frequency", "drop", "forward"}, default="frequency"
        For A/T and C/G SNPs: infer the strand from the allele frequencies, drop them, or trust
        that both studies use the same strand.
    max_frequency : float, default=0.42
        "frequency" needs a minor allele frequency below this in both studies.
    exposure_columns, outcome_columns : mapping, optional
        Headers that are not recognised, as ``columns`` in `read_gwas`. Several exposure files
        take a list of mappings, or one that applies to each file that has the column.
    encoding, decimal, sheet : str, optional
        As in `~skahciv.io.read_table`.
    p_threshold : float, optional
        Use only the exposures' SNPs with at most this p-value; 5e-8 when clumping. With several
        exposures, a hit for one is looked up in all.
    clump : path, sequence of paths or bool, default=False
        A reference panel to `~skahciv.mr.clump` against, or True to clump by distance alone. A SNP
        that could not be harmonised leaves the lead to its neighbours.
    clump_r2, clump_kb : float, default=0.001 and 10000
    proxies : bool, path or sequence of paths, default=False
        Stand in a SNP with r² ≥ 0.8 for each that the outcome lacks: from the panel of ``clump``,
        or from this one.
    background : "auto" or False, default="auto"
        If the studies are genome-wide, measure how their z scores go together in the SNPs that are
        no instruments, for the averaged effect to allow for. That reflects sample overlap,
        stratification and shared genetics together.
    region : str, optional
        Use only the exposures' SNPs here, such as ``"1:55000000-56000000"``.
    case_share : float, optional
        The share of cases in the outcome's study. Effects from a linear model, or from z scores,
        are then converted to log odds ratios.

    Returns
    -------
    Associations
        Its ``report`` gives the reason for each SNP that was flipped or dropped.
    """
    criteria = SnpCriteria.of(p_threshold, clump, clump_r2, clump_kb, region)
    rules = Rules.of(criteria, palindromic, proxies, background, case_share, max_frequency)
    request = Request(encoding=encoding, decimal=decimal, sheet=sheet)
    files = Files.of(exposure_data, "exposure", exposure_columns, request)
    exposures = read_together(files, exposure, criteria)
    # One table may be given twice, and a pipe can be read only once.
    same = isinstance(exposure_data, str | PathLike) and str(exposure_data) == str(outcome_data)
    files = Files.of(
        files.sources[0] if same else outcome_data, "outcome", outcome_columns, request
    )
    [study] = read_outcomes(files, [exposures], rules)
    only = choose_outcome(study.table["trait"], outcome) if len(study.table) else None
    [found] = outcomes_in(files, 0, study, rules.case_share, only)
    compare_files([exposures], found, rules)
    chosen = choose(exposures, found, rules)
    return join(exposures, found, rules, chosen, proxies_for(chosen.snps, found, rules))
