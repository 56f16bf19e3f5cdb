"""Joins exposures to an outcome: clumps, finds proxies, and aligns each SNP."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import TypeVar

import numpy as np
import pandas as pd

from ..._messages import check_choice, listed
from ..._notices import Notice, explained_by, held, notice, tell
from .._checks import check_size
from .._figures import of_trait
from .._reading.keys import Shelf
from .._reading.scales import LOG_ODDS, Claims
from .._reading.study import Study
from .aligner import AMBIGUOUS, Aligner, Change, account_for
from .alleles import MAX_FREQUENCY, PALINDROMIC_RULES
from .associations import NO_FILES, Associations, Overlap, SnpChoice, Studies, assemble
from .background import estimate_background
from .clump import lead_snps
from .exposures import Exposures, PanelChoice, SnpCriteria
from .locus import colocalisation_of
from .lookup import Lookup, Row
from .outcome import Outcome
from .panel import Panel
from .proxies import find_proxies

Result = TypeVar("Result")


@dataclass(frozen=True)
class Rules:
    """The options of `harmonise`, checked."""

    criteria: SnpCriteria
    palindromic: str
    max_frequency: float
    proxies: Panel | None
    background: bool
    claims: Claims

    @classmethod
    def of(
        cls,
        criteria: SnpCriteria,
        palindromic: str,
        proxies: PanelChoice,
        background: str | bool,
        claims: Claims,
        max_frequency: float = MAX_FREQUENCY,
    ) -> "Rules":
        check_choice("palindromic", palindromic, PALINDROMIC_RULES)
        if not 0 < max_frequency <= 0.5:
            raise ValueError(
                f"max_frequency must be above 0 and at most 0.5; got {max_frequency!r}."
            )
        if not isinstance(background, str | bool) or background not in ("auto", True, False):
            raise ValueError(f"background must be 'auto' or False; got {background!r}.")
        stand_ins = None
        if proxies:
            stand_ins = criteria.panel if proxies is True else Panel(proxies)
        if proxies and not stand_ins:
            raise ValueError(
                "Proxies need a reference panel. Name one to clump against, or for them."
            )
        return cls(criteria, palindromic, max_frequency, stand_ins, bool(background), claims)

    def aligner(self) -> Aligner:
        return Aligner(self.palindromic, self.max_frequency)


@dataclass
class Pair:
    """An exposure and an outcome on their way to an analysis, with what the steps had to say."""

    exposure: str
    outcome: str
    data: Associations | None = None
    said: list[Notice] = field(default_factory=list)
    error: ValueError | None = None

    def attempt(self, step: Callable[..., Result], *arguments: object) -> Result | None:
        """Take a step unless an earlier one failed."""
        if self.error:
            return None
        with held() as notices:
            try:
                with explained_by(notices), explained_by(self.said):
                    return step(*arguments)
            except ValueError as error:
                self.error = error
                return None
            finally:
                self.said += notices

    def after(self, shared: "Pair") -> "Pair":
        """What was said of a whole file is said for each of its pairs."""
        self.said += shared.said
        self.error = self.error or shared.error
        return self

    def result(self) -> Associations:
        """Give the warnings and the error as if no one had held them back."""
        tell(*self.said)
        if self.error:
            raise self.error
        assert self.data is not None
        return self.data


@dataclass(frozen=True)
class Chosen:
    """A pair's instruments, why the other hits went, and how many were left after each step."""

    snps: list[Row]
    changes: list[Change]
    flow: list[tuple[str, int]]
    lean: float | None = None


def compare_files(analyses: Sequence[Exposures], outcome: Outcome, rules: Rules) -> None:
    """Decide on genome builds and allele frequencies, from all hits together."""
    hits = [hit for exposures in analyses for hit in exposures.hits]
    outcome.lookup.settle_builds(hits)
    if rules.criteria.panel:
        rules.criteria.panel.load(hits)
    by_origin: dict[int, tuple[Lookup, list[Row]]] = {}
    for exposures in (exposures for exposures in analyses if exposures.hits):
        first, *others = exposures.lookups
        if others:
            for lookup in exposures.lookups:
                lookup.settle_builds(exposures.hits)
        snps = _apart([row for snp in _distinct(exposures.hits) for row in first.find(snp)[:1]])
        for lookup in others:
            rules.aligner().compare_frequencies(snps, first.name, first.doubt, lookup)
        by_origin.setdefault(first.rows[0].origin, (first, []))[1].extend(snps)
    for first, snps in by_origin.values():
        name = first.name if len(analyses) == len(by_origin) else "the exposures"
        rules.aligner().compare_frequencies(snps, name, first.doubt, outcome.lookup)


def _distinct(snps: list[Row]) -> list[Row]:
    first: dict[str, Row] = {}
    for snp in snps:
        first.setdefault(snp.snp.lower(), snp)
    return list(first.values())


def _apart(snps: list[Row]) -> list[Row]:
    """Of many SNPs one a window, so that no single stretch of LD decides."""
    windows = {(s.chr, s.pos // 100_000) if s.pos > 0 else s.snp: s for s in snps}
    return list(windows.values()) if len(windows) > 50 else snps


def choose(exposures: Exposures, outcome: Outcome, rules: Rules) -> Chosen:
    criteria, snps = rules.criteria, _distinct(exposures.hits)
    if not snps:
        place = f" in {exposures.region}" if exposures.region else ""
        raise ValueError(exposures.fault or f"No SNP of the exposure{place} passes the threshold.")
    tests = [f"in {exposures.region}"] if exposures.region else []
    if criteria.p_threshold:
        tests.append(f"with p ≤ {criteria.p_threshold:g}")
    step = " ".join(tests) or "SNPs listed"
    rows = "Rows of the exposures" if len(exposures.studies) > 1 else "Rows of the exposure"
    n_rows = sum(study.n_rows for study in exposures.studies)
    flow = [(rows, n_rows), (step[0].upper() + step[1:], len(snps))]
    changes: list[Change] = [("", "dropped", "missing SNP id")] * exposures.n_unnamed
    if not rules.proxies:
        check_overlap(snps, sum(not outcome.lookup.find(snp) for snp in snps), outcome, True)
    lean = None
    if criteria.clumps:

        def obstacle(snp: Row) -> Change | None:
            studies = [*exposures.lookups, outcome.lookup]
            if rules.proxies and not outcome.lookup.find(snp):
                studies.pop()  # A proxy may yet stand in.
            return rules.aligner().obstacle(snp, studies)

        clumps = lead_snps(exposures.hits, criteria.panel, criteria.r2, criteria.kb, obstacle)
        names = {lead.snp.lower() for lead in clumps.leads}
        snps = [snp for snp in snps if snp.snp.lower() in names]
        changes, lean = changes + clumps.changes, clumps.lean
        flow.append(("In the panel" if criteria.panel else "With a position", clumps.n_placed))
        flow.append(("Leads after clumping", len(snps)))
    check_size(len(snps))
    return Chosen(snps, changes, flow, lean)


def proxies_for(snps: list[Row], outcome: Outcome, rules: Rules) -> dict[str, tuple[Row, str]]:
    snps, lookup = _distinct(snps), outcome.lookup
    absent, present = (
        [s for s in snps if bool(lookup.find(s)) == there] for there in (False, True)
    )
    if not rules.proxies or not absent:
        return {}
    return find_proxies(absent, present, rules.proxies, rules.aligner(), lookup, outcome.read)


def join(
    exposures: Exposures,
    outcome: Outcome,
    rules: Rules,
    chosen: Chosen,
    proxies: dict[str, tuple[Row, str]],
    shelf: Shelf,
) -> Associations:
    aligner, table, flow = rules.aligner(), [], list(chosen.flow)
    flow.append(("Found in the outcome", sum(bool(outcome.lookup.find(s)) for s in chosen.snps)))
    if rules.proxies:
        flow.append(("With proxies", flow[-1][1] + sum(s.snp in proxies for s in chosen.snps)))
        check_overlap(chosen.snps, len(chosen.snps) - flow[-1][1], outcome, False)
    for snp in chosen.snps:
        lookup = outcome.lookup
        if snp.snp in proxies:
            lookup = Lookup(lookup.name, [proxies[snp.snp][0]])
            aligner.changes.append((snp.snp, "proxied", proxies[snp.snp][1]))
        if aligned := aligner.across(snp, [*exposures.lookups, lookup]):
            table.append((snp, aligned))
    changes = chosen.changes + aligner.changes
    tell(*account_for(changes, len(_distinct(exposures.hits)), len(table)))
    if n_ambiguous := sum(action == AMBIGUOUS for _, action, _ in aligner.changes):
        flow.append(("Without ambiguous A/T and C/G SNPs", flow[-1][1] - n_ambiguous))
    sources = []
    for role, study in [*(("Exposure", s) for s in exposures.studies), ("Outcome", outcome.study)]:
        sources.append((f"{role}: {study.source}", study.reading))
        tell(*of_trait(study.notices, *exposures.labels, outcome.label))
        tell(*of_guessed_allele(study))
    thresholds, criteria = {study.p_threshold for study in exposures.studies}, rules.criteria
    labels = *exposures.labels, outcome.label
    studies = Studies(rules.claims.n, labels=labels, sources=tuple(sources), units=exposures.units)
    choice = SnpChoice(
        flow=(*flow, ("Harmonised", len(table))),
        p_threshold=thresholds.pop() if len(thresholds) == 1 else None,
        region=str(exposures.region or ""),
        clumped=criteria.clumps,
        clumping=_describe_clumping(criteria),
        clump_r2=criteria.r2 if criteria.panel else 0.0,
        lean=chosen.lean,
    )
    names = [lookup.name for lookup in exposures.lookups]
    data = assemble(table, names, changes, outcome.scale, studies, choice)
    if pooled := outcome.study.pooled:
        data = replace(data, by_study=_by_study(data, [rows[-1] for _, rows in table], pooled))
    if exposures.locus:
        scales = exposures.units[0], LOG_ODDS if rules.claims.log_odds else outcome.scale.name
        found = colocalisation_of(exposures.locus, outcome.lookup, scales, rules.claims.n)
        data = replace(data, colocalisation=found)
    return replace(data, overlap=_overlap(data, exposures, outcome, rules, shelf))


def of_guessed_allele(study: Study) -> list[Notice]:
    if not study.doubt:
        return []
    message = (
        f"In {study.source}, A1 is taken as the effect allele, but {study.doubt}. "
        "Name effect_allele with the columns option."
    )
    return [notice("guessed_effect_allele", message, file=study.source)]


def _by_study(data: Associations, rows: list[Row], names: tuple[str, ...]) -> pd.DataFrame:
    """Each study's figures, turned and scaled as the pooled ones have been."""
    parts = np.array([row.parts for row in rows])
    factors = data.se_outcome.to_numpy() / parts[:, 0, 1]
    signs = np.where(data.beta_outcome.to_numpy() * parts[:, 0, 0] < 0, -1, 1)
    figures = {"beta": parts[:, 1:, 0].T * factors * signs, "se": parts[:, 1:, 1].T * factors}
    index = data.beta_outcome.index
    return pd.concat({k: pd.DataFrame(v.T, index, list(names)) for k, v in figures.items()}, axis=1)


def _describe_clumping(criteria: SnpCriteria) -> str:
    if not criteria.clumps:
        return ""
    if criteria.panel is None:
        return f"by distance, at {criteria.kb:,g} kb"
    people = len(criteria.panel.founders)
    return f"at r² < {criteria.r2:g} within {criteria.kb:,g} kb, in a panel of {people:,} people"


def _overlap(
    data: Associations, exposures: Exposures, outcome: Outcome, rules: Rules, shelf: Shelf
) -> Overlap:
    if not rules.background:
        return Overlap(no_background="it was turned off")
    if all(place is None for place in exposures.bulks):
        return Overlap(no_background=NO_FILES)
    if len(data.beta_outcome) > min(study.n_rows for study in exposures.studies) / 10:
        return Overlap(no_background="the instruments are much of the exposure's study")
    bulks = [None if place is None else shelf.get(place) for place in exposures.bulks]
    matrix, count, reason = estimate_background([*bulks, outcome.bulk])
    names = [*data.beta_exposure.columns, outcome.name]
    if outcome.name in names[:-1]:
        names[-1] += " (outcome)"
    background = None if matrix is None else pd.DataFrame(matrix, names, names)
    return Overlap(background, count, reason)


def check_overlap(snps: list[Row], n_absent: int, outcome: Outcome, suggest_proxies: bool) -> None:
    """Ids hold across genome builds, and positions do not."""
    found, study = len(snps) - n_absent, outcome.study
    if 2 * found >= len(snps):
        return
    placed = any(snp.pos > 0 for snp in snps) and study.has_places
    by_id = study.has_rs_ids and any(key.startswith("rs") for snp in snps for key in snp.ids)
    cause = "Both must use the same kind of id, or give chromosome and position."
    if by_id:
        cause = "The ids were not found there."
        if suggest_proxies:
            cause += " Try --proxies, with a reference panel."
    elif placed:
        cause = "Their positions probably refer to different genome builds: lift one file over."
    if not found:
        names = listed((snp.snp for snp in snps), 3)
        raise ValueError(f"None of the exposure's SNPs ({names}) is in {study.source}. {cause}")
    if placed and not by_id:
        message = (
            f"Only {found} of {len(snps)} SNPs are in {study.source}, perhaps by chance. {cause}"
        )
        tell(notice("genome_builds", message, n_found=found, n_snps=len(snps)))
