"""Brings the studies of exposures and outcome to one effect allele per SNP."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import repeat
from os import PathLike

import pandas as pd

from ..._notices import recorded
from ...io._layout import Request
from ...io._load import FilePath
from .._reading.keys import KeySet, Shelf
from .._reading.row_filter import RowFilter
from .._reading.study import Holding, StudyInput
from .._reading.traits import Choice, choose_outcome
from .alleles import MAX_FREQUENCY
from .associations import Associations
from .exposures import Exposures, Files, SnpCriteria, read_together
from .locus import with_linkage
from .lookup import Lookup
from .outcome import checked_claims, outcome_of
from .pairing import Pair, Rules, choose, compare_files, join, proxies_for

# Analyses go on together until they have this many rows. A panel's variants are read once a batch.
_BATCH_ROWS = 10_000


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
    n: float | None = None,
    binary_outcome: bool = False,
) -> Associations:
    """Align every study to the first exposure's effect alleles.

    SNPs are matched by id, or else by chromosome, position and alleles. The outcome's file may be
    genome-wide, and with ``p_threshold`` or ``clump`` so may the exposures'.

    Parameters
    ----------
    exposure_data : path, DataFrame, or a sequence of them
        In any format of `read_gwas`. Several exposures come in long form, or one to a table.
    outcome_data : path or DataFrame
        The outcome's study.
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
    encoding : str, optional
        The files' code page, if it is not UTF-8, UTF-16 or Windows-1252.
    decimal : {".", ","}, optional
        The decimal mark, if the files leave it ambiguous.
    sheet : str, optional
        The worksheet to read from an Excel file.
    p_threshold : float, optional
        Use only the exposures' SNPs with at most this p-value; 5e-8 when clumping. With several
        exposures, a hit for one is looked up in all.
    clump : path, sequence of paths or bool, default=False
        A reference panel to `~skahciv.mr.clump` against, or True to clump by distance alone. A SNP
        that could not be harmonised cannot become a lead SNP.
    clump_r2 : float, default=0.001
        A SNP is removed if its r² with a stronger one reaches this.
    clump_kb : float, default=10000
        Only SNPs within this many kilobases are compared.
    proxies : bool, path or sequence of paths, default=False
        Stand in a SNP with r² ≥ 0.8 for each that the outcome lacks: from the panel of ``clump``,
        or from this one.
    background : "auto" or False, default="auto"
        If the studies are genome-wide, measure how their z scores go together in the SNPs that are
        no instruments, for the averaged effect to allow for. That reflects sample overlap,
        stratification and shared genetics together.
    region : str, optional
        Use only the exposures' SNPs here, such as ``"1:55000000-56000000"``. One exposure is also
        colocalised with the outcome there, as by `colocalise`, unless it spans over 10 Mb.
    case_share : float, optional
        The share of cases in the outcome's study. Effects that the file or its standard errors
        show to be linear or standardised are then converted to log odds ratios.
    n : float, optional
        The outcome's sample size, if its file lacks it. Telling the scale needs it.
    binary_outcome : bool, default=False
        The outcome's effects are log odds ratios. If its figures contradict that, a doubt says so.

    Returns
    -------
    Associations
        Its ``report`` gives the reason for each SNP that was flipped or dropped.

    See Also
    --------
    skahciv.mr.read_harmonised : Reads a table that is aligned already.
    skahciv.mr.meta_analyse : Pools several studies of one trait.
    skahciv.mr.SummaryAHC : Analyses summary statistics.

    References
    ----------
    Hartwig, Davies, Hemani and Davey Smith (2016). Two-sample Mendelian randomization: avoiding the
    downsides of a powerful, widely applicable but potentially fallible technique. *International
    Journal of Epidemiology*.

    Examples
    --------
    >>> import pandas as pd
    >>> from skahciv.mr import harmonise
    >>> snps = pd.DataFrame({"SNP": ["rs1", "rs2", "rs3"], "EA": "A", "OA": "G", "se": 0.01})
    >>> exposure = snps.assign(beta=[0.1, 0.2, 0.3])
    >>> outcome = snps.assign(EA="G", OA="A", beta=[-0.03, -0.06, -0.09])
    >>> harmonise(exposure, outcome).beta_outcome.tolist()
    [0.03, 0.06, 0.09]
    """
    criteria = SnpCriteria.of(p_threshold, clump, clump_r2, clump_kb, region)
    claims = checked_claims(case_share, n, binary_outcome)
    rules = Rules.of(criteria, palindromic, proxies, background, claims, max_frequency)
    request, shelf = Request(encoding=encoding, decimal=decimal, sheet=sheet), Shelf()
    with recorded() as notices:
        files = Files.of(exposure_data, "exposure", exposure_columns, request)
        exposures = read_together(files, exposure, criteria, rules.background, shelf)
        # One table may be given twice, and a pipe can be read only once.
        same = isinstance(exposure_data, str | PathLike) and str(exposure_data) == str(outcome_data)
        files = Files.of(
            files.sources[0] if same else outcome_data, "outcome", outcome_columns, request
        )
        matcher = Matcher([exposures], files, rules, shelf)
        matcher.keep_only(outcome)
        if criteria.panel and exposures.locus:
            criteria.panel.load(exposures.locus)  # One pass serves the clumping and the plot.
        [[pair]] = matcher.batches()
        data = pair.result()
    if criteria.panel and data.colocalisation:
        data = replace(data, colocalisation=with_linkage(data.colocalisation, criteria.panel))
    return replace(data, notices=tuple(notices))


class Matcher:
    """Takes any number of analyses through the same steps, and reads each file once.

    The analyses wait on a shelf while the outcomes are read. They then go on in batches. What
    concerns whole files is done once a batch, so that a pair costs the same in any screen.
    """

    def __init__(
        self, analyses: Iterable[Exposures], files: Files, rules: Rules, shelf: Shelf
    ) -> None:
        self.files, self.rules, self.shelf = files, rules, shelf
        self.n_analyses, self._batches = 0, []
        keys, sampled = KeySet.of([]), False
        for batch in _in_batches(analyses):
            own = KeySet.of(key for exposures in batch for key in exposures.keys)
            self._batches.append(shelf.put((batch, own)))
            keys = KeySet.union([keys, own])
            sampled = sampled or any(place is not None for e in batch for place in e.bulks)
            self.n_analyses += len(batch)
        holding = Holding(stored=True, sample_size=files.sample_size if sampled else 0)
        self.studies = list(files.each(repeat(RowFilter(keys)), holding))
        # Each trait's file. One without any wanted row is listed too, and its pairs will say so.
        self.outcomes = {
            name: number
            for number, study in enumerate(self.studies)
            for name in list(study.table["trait"].unique()) or [files.names[number]]
        }

    def keep_only(self, choice: str | None) -> None:
        """Choose among the outcomes of one file."""
        if len(self.studies[0].table):
            self.outcomes = {choose_outcome(self.studies[0].table["trait"], choice): 0}

    def batches(self) -> Iterator[list[Pair]]:
        """Exposure by exposure, and within each, outcome by outcome."""
        for place in self._batches:
            analyses, keys = self.shelf.get(place)
            hits = Lookup("the exposures", (hit for each in analyses for hit in each.hits))
            tables = [study.rows_with(keys) for study in self.studies]
            by_outcome = [
                self._against(analyses, hits, name, number, tables[number])
                for name, number in self.outcomes.items()
            ]
            yield [pair for pairs in zip(*by_outcome, strict=True) for pair in pairs]

    def _against(
        self, analyses: list[Exposures], hits: Lookup, name: str, number: int, table: pd.DataFrame
    ) -> list[Pair]:
        rules, study, rows = self.rules, self.studies[number], table[table["trait"] == name]
        shared = Pair("", name)
        outcome = shared.attempt(
            outcome_of, self.files, number, study, name, rows, hits, rules.claims
        )
        shared.attempt(compare_files, analyses, outcome, rules)
        pairs = [Pair(exposures.name, name).after(shared) for exposures in analyses]
        chosen = [
            pair.attempt(choose, exposures, outcome, rules)
            for pair, exposures in zip(pairs, analyses, strict=True)
        ]
        shared = Pair("", name, error=shared.error)
        leads = [snp for own in chosen if own for snp in own.snps]
        proxies = shared.attempt(proxies_for, leads, outcome, rules)
        for pair, exposures, own in zip(pairs, analyses, chosen, strict=True):
            pair.after(shared)
            pair.data = pair.attempt(join, exposures, outcome, rules, own, proxies, self.shelf)
        return pairs


def _in_batches(analyses: Iterable[Exposures]) -> Iterator[list[Exposures]]:
    batch, size = [], 0
    for exposures in analyses:
        batch.append(exposures)
        size += 10 + exposures.n_rows
        if size >= _BATCH_ROWS:
            yield batch
            batch, size = [], 0
    if batch:
        yield batch
