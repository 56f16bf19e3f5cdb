"""Analyses from a harmonised table, whose rows are matched and aligned already."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from ..._messages import counted, listed, printable, reason_for
from ..._notices import Notice, held, notice, recorded, tell
from ...io._layout import Request
from ...io._load import FilePath
from .._checks import check_size, frequency_fault
from .._figures import of_trait
from .._reading.harmonised import SIDES, Sides, read_sides
from .._reading.row_filter import check_threshold, least_of_a_hit
from .._reading.scales import Claims, Scale, unit_of
from .._reading.study import Holding, StudyInput, concat
from .._reading.traits import Choice, among, choose_exposures, choose_outcome, chosen_names
from .aligner import ABSENT, LOST, Change, account_for
from .alleles import align
from .associations import Associations, SnpChoice, Studies, assemble
from .lookup import Row, all_rows
from .outcome import checked_claims, decided_scale
from .pairing import Pair

# A SNP's row for one exposure, and for the outcome.
Line = tuple[Row, Row]


def read_harmonised(
    source: FilePath | pd.DataFrame,
    *,
    exposure: Choice = None,
    outcome: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    case_share: float | None = None,
    n: float | None = None,
    binary_outcome: bool = False,
    p_threshold: float | None = None,
) -> Associations:
    """Read a table in which exposures and outcomes stand side by side.

    It may come from TwoSampleMR's ``harmonise_data``, whose ``mr_keep`` is honoured. Or it is
    wide: a row for each SNP, and columns such as ``ldl_beta``, ``se_LDL`` or ``T2D.SE``.
    Several exposures in long form become one multivariable analysis if they share most SNPs.
    Other stacked analyses are an error until one is chosen.

    Parameters
    ----------
    source : path or DataFrame
        The table to read.
    exposure : str or sequence of str, optional
        The exposures to use, if the table has several traits.
    outcome : str, optional
        A study's name, its id, or a distinctive part of its name.
    encoding : str, optional
        The files' code page, if it is not UTF-8, UTF-16 or Windows-1252.
    decimal : {".", ","}, optional
        The decimal mark, if the files leave it ambiguous.
    sheet : str, optional
        The worksheet to read from an Excel file.
    case_share : float, optional
        The share of cases in the outcome's study, to convert a linear model's effects to log odds.
    n : float, optional
        The outcome's sample size, if its file lacks it.
    binary_outcome : bool, default=False
        Whether the outcome's effects are log odds ratios.
    p_threshold : float, optional
        Use only the SNPs with at most this p-value for an exposure.

    Returns
    -------
    Associations
        The input of `SummaryAHC.fit`.

    See Also
    --------
    skahciv.mr.harmonise : Aligns separate studies.
    skahciv.mr.SummaryAHC : Analyses summary statistics.

    Examples
    --------
    >>> import pandas as pd
    >>> from skahciv.mr import read_harmonised
    >>> wide = pd.DataFrame({"SNP": ["rs1", "rs2"], "ldl_beta": [0.1, 0.2], "ldl_se": 0.01})
    >>> wide = wide.assign(chd_beta=[0.04, 0.09], chd_se=0.02)
    >>> read_harmonised(wide, exposure="ldl", outcome="chd")
    2 SNPs for 'ldl'
    """
    claims = checked_claims(case_share, n, binary_outcome)
    request = Request(encoding=encoding, decimal=decimal, sheet=sheet)
    holding = Holding(chosen_names(exposure, outcome) or True)
    with recorded() as notices:
        with held() as of_file:
            first, second = read_sides(source, request, holding, Sides(exposure, outcome))
        tell(*of_trait(of_file))
        data = _chosen_analysis(first, second, exposure, outcome, claims, p_threshold)
        tell(*of_trait(of_file, *data.studies.labels))
    return replace(data, notices=tuple(notices))


def _chosen_analysis(
    first: pd.DataFrame,
    second: pd.DataFrame,
    exposure: Choice,
    outcome: str | None,
    claims: Claims,
    p_threshold: float | None,
) -> Associations:
    if first.empty:
        raise ValueError("No SNP is left to analyse (the table is empty).")
    outcome = choose_outcome(second["trait"], outcome)
    first, second = first[second["trait"] == outcome], second[second["trait"] == outcome]
    exposures = choose_exposures(first["trait"], first["snp"], exposure)
    lines: dict[str, list[Line]] = {name: [] for name in exposures}
    for name, *line in zip(first["trait"], all_rows(first), all_rows(second), strict=True):
        if name in lines:
            lines[name].append((line[0], line[1]))
    scale = decided_scale(second, first["eaf"].to_numpy(dtype=float), claims)
    units = tuple(unit_of(first[first["trait"] == name]) for name in exposures)
    return _analysis(lines, outcome, scale, Studies(claims.n, units=units), p_threshold)


def stacked_pairs(
    sources: list[StudyInput],
    request: Request,
    claims: Claims,
    chosen: Sides,
    p_threshold: float | None,
) -> Iterator[Pair]:
    """Each exposure against each outcome that it stands beside. The tables are read once."""
    tables, of_files = [], list[Notice]()
    for source in sources:
        try:
            with held() as own:
                tables.append(read_sides(source, request, Holding(limited=True), chosen))
        except (ValueError, OSError) as error:
            if len(sources) == 1:
                raise
            name = "the table" if isinstance(source, pd.DataFrame) else printable(str(source))
            yield Pair(name, name, error=ValueError(reason_for(error)))
        of_files += own
    tell(*of_trait(of_files))
    if not tables:
        return
    first, second = (
        concat(list(side)).reset_index(drop=True) for side in zip(*tables, strict=True)
    )
    wanted = among(first["trait"], chosen.exposure, "exposure")
    wanted &= among(second["trait"], chosen.outcome, "outcome")
    first, second = (side[wanted].reset_index(drop=True) for side in (first, second))
    described = first[first["units"].notna() | first["scale"].notna()]
    units = {name: unit_of(rows) for name, rows in described.groupby("trait")}
    frequencies, outcomes = first["eaf"].to_numpy(dtype=float), {}
    for name, rows in second.groupby("trait", sort=False):
        shared = Pair("", name)
        outcomes[name] = (
            shared,
            shared.attempt(decided_scale, rows, frequencies[rows.index], claims),
        )
    by_pair: dict[tuple[str, str], list[Line]] = {}
    names = zip(first["trait"], second["trait"], strict=True)
    for key, *line in zip(names, all_rows(first), all_rows(second), strict=True):
        by_pair.setdefault(key, []).append((line[0], line[1]))
    for (exposure, outcome), lines in by_pair.items():
        shared, scale = outcomes[outcome]
        pair = Pair(exposure, outcome, said=of_trait(of_files, exposure, outcome)).after(shared)
        studies = Studies(claims.n, units=(units.get(exposure, ""),))
        pair.data = pair.attempt(_analysis, {exposure: lines}, outcome, scale, studies, p_threshold)
        yield pair


def _analysis(
    lines: dict[str, list[Line]],
    outcome: str,
    scale: Scale,
    studies: Studies,
    p_threshold: float | None,
) -> Associations:
    changes: list[Change] = []
    n_listed = len({ours.snp for own in lines.values() for ours, _ in own} - {None})
    flow = [("SNPs in the table", n_listed)]
    if p_threshold is not None:
        lines = _hits(lines, p_threshold)
        flow.append(
            (f"With p ≤ {p_threshold:g}", len({o.snp for own in lines.values() for o, _ in own}))
        )
    check_size(flow[-1][1])
    usable = {name: _usable(own, changes) for name, own in lines.items()}
    _check_alignment([line for own in usable.values() for line in own.values()])

    table, snps = [], dict.fromkeys(snp for own in usable.values() for snp in own)
    for snp in snps:
        if lacking := [name for name, own in usable.items() if snp not in own]:
            changes += [(snp, ABSENT, f"no association with {name}") for name in lacking]
            continue
        (ours, theirs), *others = (own[snp] for own in usable.values())
        further = [_as_the_first((ours, theirs), line, changes) for line in others]
        theirs = theirs._replace(beta=theirs.beta * scale.factor, se=theirs.se * scale.factor)
        table.append((ours, [ours, *further, theirs]))
    if not table:
        reasons = Counter(reason for _, action, reason in changes if action in LOST)
        causes = "; ".join(f"{count} {why}" for why, count in reasons.most_common())
        raise ValueError(f"No SNP is left to analyse ({causes or 'the table is empty'}).")
    tell(*account_for([c for c in changes if c[1] == ABSENT], len(snps), len(table)))
    choice = SnpChoice((*flow, ("Usable", len(table))), p_threshold)
    studies = replace(studies, labels=(*lines, outcome))
    return assemble(table, list(lines), changes, scale, studies, choice)


def _hits(lines: dict[str, list[Line]], p_threshold: float) -> dict[str, list[Line]]:
    """The lines of SNPs that pass for any of the exposures."""
    check_threshold(p_threshold)
    least = least_of_a_hit(p_threshold)
    hits = {ours.snp for own in lines.values() for ours, _ in own if ours.log10p >= least}
    if not hits:
        raise ValueError(f"No SNP has a p-value of at most {p_threshold:g} for {listed(lines)}.")
    return {name: [line for line in own if line[0].snp in hits] for name, own in lines.items()}


def _usable(lines: list[Line], changes: list[Change]) -> dict[str, Line]:
    """One line for each SNP that has a sound one."""
    kept: dict[str, Line] = {}
    faults: dict[str, list[str]] = {}
    for line in lines:
        snp = line[0].snp
        if not line[0].keep:
            changes.append((snp, "dropped", "mr_keep is false"))
        elif fault := _fault(line):
            changes.append((snp, "dropped", fault))
            faults.setdefault(fault, []).append(snp)
        elif snp not in kept:
            kept[snp] = line
        elif [(r.beta, r.se) for r in line] == [(r.beta, r.se) for r in kept[snp]]:
            changes.append((snp, "deduplicated", "identical rows"))
        else:
            raise ValueError(
                f"There are duplicate rows with different values for {snp!r}. If the table stacks "
                "analyses, name them in the columns 'exposure' and 'outcome'; if not, keep one."
            )
    for fault, snps in faults.items():
        cause = f"a {fault}" if fault.startswith("missing") else fault
        names = "" if snps[0] is None else f": {listed(snps)}"
        message = f"Dropped {counted(len(snps), 'row')} with {cause}{names}."
        tell(notice("instruments_dropped", message, instruments=snps, reason=fault))
    return kept


def _fault(line: Line) -> str:
    if not isinstance(line[0].snp, str):
        return "missing SNP"
    for side, row in zip(SIDES, line, strict=True):
        if fault := row.fault:
            return f"{fault}.{side}" if fault.startswith("missing") else f"{fault} for the {side}"
    return ""


def _check_alignment(lines: list[Line]) -> None:
    """A table that was merged is not harmonised. Flipping could undo a user's own flip."""
    alleles = [(ours.snp, ours.alleles, theirs.alleles) for ours, theirs in lines]
    alleles = [entry for entry in alleles if entry[1].effect_allele and entry[2].effect_allele]
    differ = [
        snp
        for snp, ours, theirs in alleles
        if ours.effect_allele != theirs.effect_allele
        and align(ours, theirs, "forward", 0.5)[0] != 1
    ]
    if differ:
        raise ValueError(
            "The table is not harmonised: effect_allele.outcome differs from "
            f"effect_allele.exposure for {counted(len(differ), 'SNP')} ({listed(differ, 3)}). To "
            "have it harmonised, give it twice, as the exposure's table and as the outcome's."
        )
    if alleles:
        first, second = np.array([(ours.eaf, theirs.eaf) for _, ours, theirs in alleles]).T
        if fault := frequency_fault(first, second, (first, second))[0]:
            message = f"eaf.exposure and eaf.outcome disagree for {fault}. Check both files."
            tell(notice("frequencies_disagree", message))


def _as_the_first(first: Line, other: Line, changes: list[Change]) -> Row:
    """A further exposure's row, for the first one's effect allele."""
    snp, ours, theirs = first[0].snp, first[1].beta, other[1].beta
    if abs(abs(ours) - abs(theirs)) > 1e-4 * abs(theirs):
        raise ValueError(
            f"The outcome associations of {snp!r} differ between exposures, so these are separate "
            "analyses. Choose one with the exposure option."
        )
    # Each line is aligned within itself, so the outcome's sign shows the coding, unless it is 0.
    sign = np.sign(ours * theirs) or align(first[0].alleles, other[0].alleles, "forward", 0.5)[0]
    if sign >= 0:
        return other[0]
    changes.append((snp, "flipped", "coded differently between exposures"))
    return other[0]._replace(beta=-other[0].beta)
