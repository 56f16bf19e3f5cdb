"""Reads the exposures' studies, and chooses the SNPs that are to be instruments."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import repeat

import pandas as pd

from ..._messages import counted, listed, printable, reason_for
from ..._notices import explained_by, held, notice, tell
from ..._numerics.intervals.winners_curse import GENOME_WIDE
from ...io._bytes import readable
from ...io._layout import Request
from ...io._load import FilePath
from ...io._writing import NoRoomError
from .._figures import of_trait
from .._reading.bulk import SAMPLE_SIZE
from .._reading.keys import Shelf
from .._reading.row_filter import RowFilter
from .._reading.scales import unit_of
from .._reading.study import (
    Combined,
    Holding,
    Study,
    StudyInput,
    concat,
    header_of,
    keys_in,
    opened,
    read_study,
)
from .._reading.traits import Choice, choose_exposures, chosen_names
from .._reading.variants import Region
from .._reading.windows import NOWHERE, Windows, gene_named
from .locus import WIDEST_LOCUS
from .lookup import Lookup, Row, rows_of, stretches_of
from .panel import Panel

ColumnMap = Mapping[str, str] | None
PanelChoice = FilePath | Sequence[FilePath] | bool


# Rows sampled from all exposures' files together. It bounds a screen's temporary files.
_ALL_SAMPLES = 20_000_000
# Enough for a correlation to 0.01, which will do for the few strong SNPs near a gene.
_LEAST_SAMPLE = 20_000
_FEW_GENES = 10
_PLAINLY, _NO_ROWS = Holding(), pd.DataFrame()


@dataclass(frozen=True)
class SnpCriteria:
    """What makes a SNP an instrument. ``clumps`` without a panel goes by distance.

    With ``genes``, each trait has a region of its own.
    """

    p_threshold: float | None
    clumps: bool
    panel: Panel | None
    r2: float
    kb: float
    region: Region | None
    genes: dict[str, Region] | None = None

    @classmethod
    def of(
        cls, p_threshold: float | None, clump: PanelChoice, r2: float, kb: float, region: str | None
    ) -> "SnpCriteria":
        panel = None if isinstance(clump, bool) or not clump else Panel(clump)
        threshold = GENOME_WIDE if clump and p_threshold is None else p_threshold
        place = None if region is None else Region.of(region)
        return cls(threshold, bool(clump), panel, r2, kb, place)

    @property
    def filters(self) -> bool:
        return bool(self.p_threshold or self.region or self.genes is not None)

    def rows(self, file_name: str = "") -> RowFilter:
        """For one file, whose name may be that of a gene."""
        if self.genes is not None:
            own = self.genes.get(gene_named(self.genes, label_of(file_name), file_name))
            return RowFilter(None, self.p_threshold, Windows(own, self.genes), whole_windows=True)
        if self.region is None:
            return RowFilter(None, self.p_threshold)
        is_locus = self.region.end - self.region.start <= WIDEST_LOCUS
        return RowFilter(None, self.p_threshold, Windows(self.region), is_locus)


@dataclass(frozen=True)
class Exposures:
    """One analysis: the rows that meet the criteria, and each exposure's rows and label.

    ``studies`` describe the files, without their rows. ``bulks`` are places on a shelf.
    ``locus`` has all rows of the ``region``, if they are to be colocalised.
    A ``fault`` says why there can be no analysis.
    """

    name: str
    hits: list[Row]
    lookups: list[Lookup]
    bulks: list[int | None]
    labels: list[str]
    studies: list[Study]
    n_unnamed: int = 0
    units: tuple[str, ...] = ()
    region: Region | None = None
    locus: list[Row] = field(default_factory=list)
    fault: str = ""

    @property
    def keys(self) -> list[str]:
        own = [key for row in self.locus or self.hits for key in (*row.ids, *row.keys)]
        return own + stretches_of(self.locus)

    @property
    def n_rows(self) -> int:
        return len(self.locus or self.hits)


def as_list(sources: StudyInput | Sequence[StudyInput]) -> list[StudyInput]:
    return list(sources) if isinstance(sources, list | tuple) else [sources]


@dataclass(frozen=True)
class Files:
    """Studies that can be read again, each with its columns and a name for an unnamed trait."""

    sources: list[StudyInput]
    mappings: Sequence[ColumnMap]
    names: list[str]
    side: str
    request: Request
    signed: bool = True
    # In a screen, a file that cannot be read costs only its own pairs.
    forgiving: bool = False

    @classmethod
    def of(
        cls,
        given: StudyInput | Sequence[StudyInput],
        side: str,
        columns: ColumnMap | Sequence[ColumnMap],
        request: Request,
    ) -> "Files":
        sources: list[StudyInput] = [opened(source) for source in as_list(given)]
        names = [side]
        if isinstance(given, list | tuple):
            names = [_file_name(s) or f"{side}{k}" for k, s in enumerate(sources, start=1)]
        return cls(sources, _mappings(sources, columns, request), names, side, request)

    def each(self, wanted: Iterable[RowFilter], holding: Holding = _PLAINLY) -> Iterator[Study]:
        """Read each file with its filter, and give its traits names that no earlier one's have."""
        seen = set[str]()
        for k, own in zip(range(len(self.sources)), wanted, strict=False):
            try:
                study = self.read_one(k, own, holding)
            except (ValueError, OSError) as error:
                if not self.forgiving or len(self.sources) == 1 or isinstance(error, NoRoomError):
                    raise
                study = _unread(self.side, holding, error)
            traits = study.table["trait"]
            traits = traits.where(~traits.isin(seen), traits + f" ({k + 1})")
            seen |= set(traits)
            yield replace(study, table=study.table.assign(trait=traits))

    @property
    def sample_size(self) -> int:
        return min(SAMPLE_SIZE, max(_ALL_SAMPLES // len(self.sources), _LEAST_SAMPLE))

    def read_one(self, k: int, wanted: RowFilter, holding: Holding = _PLAINLY) -> Study:
        holding = replace(holding, signed=self.signed)
        with held() as notices, explained_by(notices):
            study = read_study(
                self.sources[k], self.side, wanted, self.mappings[k], self.request, holding
            )
        tell(*of_trait(notices))  # What concerns one trait waits for that trait's analysis.
        if study.stacked:
            raise ValueError(study.stacked)
        traits = study.table["trait"].astype(object)
        labels = traits.fillna(label_of(_file_name(self.sources[k])) or self.names[k])
        return replace(
            study,
            table=study.table.assign(trait=traits.fillna(self.names[k]), label=labels, origin=k),
            notices=tuple(notices),
        )


def _unread(side: str, holding: Holding, error: Exception) -> Study:
    nothing = pd.DataFrame(columns=["SNP", "effect_allele", "beta", "se"])
    study = read_study(nothing, side, RowFilter(), None, Request(), holding)
    return replace(study, table=study.table.assign(label="", origin=0), fault=reason_for(error))


def _file_name(source: StudyInput) -> str:
    return "" if isinstance(source, pd.DataFrame | Combined) else printable(readable(source).name)


def label_of(file_name: str) -> str:
    containers = "b?gz|bz2|xz|zst|zip|tar|tgz|tsv|csv|txt|vcf|parquet|xlsx?|dta|tbl"
    programs = "regenie|fastGWA|sumstats|assoc|glm|linear|logistic|hybrid"
    return re.sub(rf"(\.({containers}|{programs}))+$", "", file_name)


def _mappings(
    sources: list[StudyInput], columns: ColumnMap | Sequence[ColumnMap], request: Request
) -> Sequence[ColumnMap]:
    """One mapping for several files applies to those that have the column, if any has."""
    if isinstance(columns, Sequence):
        if len(columns) != len(sources):
            raise ValueError(f"There are {len(columns)} column mappings for {len(sources)} files.")
        return columns
    if not columns or len(sources) == 1:
        return [columns] * len(sources)
    present = [_present(source, columns, request) for source in sources]
    unknown = set(columns.values()).difference(*present)
    return [{k: v for k, v in columns.items() if v in unknown | own} for own in present]


def _present(source: StudyInput, columns: Mapping[str, str], request: Request) -> set[str]:
    if isinstance(source, Combined):
        return set()
    try:
        header = header_of(source, columns, request)
    except (ValueError, OSError):
        return set()  # Reading it will say why.
    return {name for name in columns.values() if header.first_of([name])}


def _holding(files: Files, criteria: SnpCriteria, choice: Choice, background: bool) -> Holding:
    limited = False if criteria.clumps else chosen_names(choice) or True
    if not (background and criteria.filters):
        return Holding(limited)
    return Holding(limited, sample_size=_LEAST_SAMPLE if criteria.genes else files.sample_size)


def read_together(
    files: Files, choice: Choice, criteria: SnpCriteria, background: bool, shelf: Shelf
) -> Exposures:
    """The exposures of one analysis."""
    filters = criteria.filters
    studies = list(
        files.each(repeat(criteria.rows()), _holding(files, criteria, choice, background))
    )
    kept = concat([study.table for study in studies]).reset_index(drop=True)
    table = kept[kept["hit"]]
    if not table["snp"].notna().any():
        if not filters or not any(study.n_rows for study in studies):
            raise ValueError("The exposure's table has no SNP ids.")
        threshold = criteria.p_threshold
        needs = [f"has a p-value of at most {threshold:g}"] if threshold else []
        if criteria.region:
            needs.append(f"lies in {criteria.region}")
        cure = "Check the region and the genome build" if criteria.region else "Raise the threshold"
        cure = " ".join(study.unusable for study in studies).strip(". ") or cure
        sources = listed(study.source for study in studies)
        raise ValueError(f"No SNP in {sources} {' and '.join(needs)}. {cure}.")
    # Hits differ between exposures, so a file for each is what marks them as one analysis.
    together = filters and choice is None and table["trait"].nunique() <= len(studies) > 1
    names = [] if together else choose_exposures(table["trait"], table["snp"].str.lower(), choice)
    hits, complete = table[table["trait"].isin(names)] if names else table, studies
    if filters and len(names) != 1:
        # Each hit needs its association with every exposure, however weak.
        complete = list(files.each(repeat(RowFilter(keys_in(hits)))))
        if absent := [study.source for study in complete if study.table.empty]:
            raise ValueError(f"None of the chosen SNPs is in {listed(absent)}.")
        table = concat([study.table for study in complete]).reset_index(drop=True)
        names = names or list(table["trait"].unique())
    tables = [table[table["trait"] == name] for name in names]
    parts = [_trait(own, studies[own["origin"].iloc[0]], shelf) for own in tables]
    lookups, bulks, labels = (list(part) for part in zip(*parts, strict=True))
    locus = []
    if criteria.rows().whole_windows and len(names) == 1:
        locus = rows_of(kept[kept["trait"] == names[0]])
    return Exposures(
        *("", rows_of(hits), lookups, bulks, labels, [*map(_bare, studies)]),
        n_unnamed=int(hits["snp"].isna().sum()),
        units=tuple(map(unit_of, tables)),
        region=criteria.region,
        locus=locus,
    )


def read_apart(
    files: Files, criteria: SnpCriteria, background: bool, shelf: Shelf
) -> Iterator[Exposures]:
    """An analysis for each trait. One without a hit or a gene gets one too, which will say so."""
    filters = [criteria.rows(_file_name(source)) for source in files.sources]
    studies = files.each(filters, _holding(files, criteria, None, background))
    genes, used = criteria.genes or {}, set()
    for study, wanted, source, name in zip(
        studies, filters, files.sources, files.names, strict=True
    ):
        windows, bare, file_name = wanted.windows or Windows(None), _bare(study), _file_name(source)
        # Where each trait has a window, every one that was met is accounted for.
        with_rows = set(study.table["trait_cell"])
        traits = [trait for trait in windows.asked if genes and trait and trait not in with_rows]
        traits = [] if study.fault else traits
        for trait, table in study.table.groupby("trait", sort=False):
            cell = table["trait_cell"].iloc[0]
            lookup, bulk, label = _trait(table, study, shelf)
            yield Exposures(
                *(trait, lookup.rows, [lookup], [bulk], [label], [bare]),
                units=(unit_of(table),),
                region=windows.of(cell),
                locus=rows_of(table) if wanted.whole_windows else [],
            )
        for trait in traits or ([name] if study.table.empty else []):
            region, fault = windows.of(trait), ""
            if study.fault or study.unusable:
                fault = study.fault or study.unusable
            elif genes and region is None:
                fault = f"{trait!r} matches no name among the genes. Add its place to them."
            elif region == NOWHERE:
                fault = f"The table of genes has two places for {trait!r}. Keep one."
            yield Exposures(trait, [], [], [], [trait], [bare], region=region, fault=fault)
        used |= {
            gene_named(genes, trait) or gene_named(genes, label_of(file_name), file_name)
            for trait in windows.asked
        }
    _tell_unused(genes, {genes[name] for name in used if name})


def _tell_unused(genes: dict[str, Region], used: set[Region]) -> None:
    """Each under its first name. A catalogue of genes is not expected to be used whole."""
    names: dict[Region, str] = {}
    for name, region in genes.items():
        if region not in used and region != NOWHERE:
            names.setdefault(region, name)
    if 0 < len(unused := list(names.values())) <= max(len(used), _FEW_GENES):
        message = (
            f"{counted(len(unused), 'name')} among the genes matched no trait or file: "
            f"{listed(unused, 5)}."
        )
        tell(notice("genes_unmatched", message, genes=unused))


def _trait(table: pd.DataFrame, study: Study, shelf: Shelf) -> tuple[Lookup, int | None, str]:
    name, label, key = (table[column].iloc[0] for column in ("trait", "label", "trait_hash"))
    bulk = shelf.put(study.bulks.get(int(key))) if study.bulks else None
    return Lookup(name, rows_of(table[table["hit"]]), study.doubt), bulk, label


def _bare(study: Study) -> Study:
    return replace(study, table=_NO_ROWS, bulks={})
