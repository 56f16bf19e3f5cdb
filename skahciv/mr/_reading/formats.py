"""Which column of a GWAS file holds what. A new source needs one row in `FORMATS`."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from ..._messages import check_choice, listed
from ...io._layout import header_key
from .scales import EFFECTIVE, EITHER, LINEAR, LOG_ODDS

# Headers that mean the same in every file, in order of preference. TwoSampleMR adds ".exposure"
# or ".outcome" to the first.
SYNONYMS = {
    field: tuple(names.split())
    for field, names in {
        "snp": "SNP rsid rs_id rsids ID variant_id MarkerName SNPID MarkerID rs hm_rsid variant "
        "SNP_ID",
        "chr": "chr chromosome chrom",
        "pos": "pos base_pair_location position BP GENPOS",
        "effect_allele": "effect_allele EA effectAllele Tested_Allele A1 ALLELE1",
        "other_allele": "other_allele non_effect_allele noneffect_allele otherAllele OA NEA "
        "OMITTED AX A2 ALLELE0 A0",
        "beta": "beta effect b effect_size log_odds logOR",
        "odds_ratio": "odds_ratio OR hazard_ratio HR",
        "se": "se standard_error LOG(OR)_SE StdErr sebeta",
        "variance": "varbeta",
        "ci": "ci 95%_CI CI95",
        "ci_lower": "ci_lower L95 OR_95L",
        "ci_upper": "ci_upper U95 OR_95U",
        "p": "pval p_value pvalue P P_BOLT_LMM P_BOLT_LMM_INF",
        "log10p": "log10p neg_log_10_p_value mlogp minus_log10_pval NEG_LOG10_P",
        "z": "z zscore z_score",
        "eaf": "eaf effect_allele_frequency effect_allele_freq effectAlleleFreq A1_FREQ A1FREQ",
        "n": "samplesize sample_size n OBS_CT NMISS TotalSampleSize n_total n_total_sum "
        "num_samples",
        "n_effective": "Neff N_eff n_effective effective_n effective_sample_size",
        "maf": "MAF",
        "cases": "ncase n_cases n_case NCAS Nca num_cases",
        "controls": "ncontrol n_controls n_control N_ctrl NCON Nco num_controls",
        "units": "units",
        "trait": "trait Phenotype trait_name phenotype_id molecular_trait_id gene_id probe "
        "probe_id probeID protein protein_id protein_name SeqId OlinkID",
        "trait_id": "study_id study_accession",
        "keep": "mr_keep keep",
        # What this package's own tables say of a row.
        "problem": "problem",
        "per_sd": "per_sd",
        "scale": "effect_scale",
        "case_share": "case_share",
        "n_kind": "n_kind",
    }.items()
}
_PLAINLY_THE_EFFECTS = ("effect_allele", "EA", "effectAllele", "Tested_Allele")
_PLAINLY_THE_OTHER = ("other_allele", "non_effect_allele", "noneffect_allele", "otherAllele", "NEA")
# Columns of two alleles, of which the effect allele may be either.
_PAIRS = (("REF", "ALT"), ("A1", "A2"), ("Allele1", "Allele2"), ("ALLELE0", "ALLELE1"))


@dataclass(frozen=True)
class Format:
    """A source whose header has all the ``marks``. ``columns`` are ``field=header`` pairs, with
    ``|`` between alternatives; other fields go by `SYNONYMS`. ``*`` stands for any text.
    ``leading`` marks must start the header, in order. A ``doubt`` is of the effect allele.
    A field with no header, as in ``n=``, is absent whatever the synonyms say.
    """

    name: str
    marks: str
    columns: str = ""
    scale: str = ""
    leading: bool = False
    doubt: str = ""


_ALT = "effect_allele=alt other_allele=ref"
_METAL = "effect_allele=Allele1 other_allele=Allele2 eaf=Freq1"
_PAN = " ".join(
    f"{field}="
    + "|".join(f"{prefix}_{group}" for group in ("meta_hq", "meta", "EUR") for prefix in prefixes)
    for field, prefixes in {
        "beta": ["beta"],
        "se": ["se"],
        "log10p": ["neglog10_pval"],
        "eaf": ["af", "af_controls"],
        "case_mark": ["af_cases"],
    }.items()
)
# The first that fits is taken.
FORMATS = (
    Format("FinnGen", "ref alt sebeta mlogp", f"{_ALT} eaf=af_alt case_mark=af_alt_cases"),
    Format(
        "FinnGen meta-analysis",
        "REF ALT all_inv_var_meta_beta",
        f"{_ALT} snp=rsid|SNP beta=all_inv_var_meta_beta se=all_inv_var_meta_sebeta "
        "p=all_inv_var_meta_p log10p=all_inv_var_meta_mlogp eaf=all_meta_AF n=all_meta_sample_N "
        "case_mark=*af_alt_cases|all_inv_var_meta_cases",
    ),
    Format(
        "GTEx or tensorQTL",
        "variant_id slope slope_se",
        f"{_ALT} ref_alt=variant_id beta=slope se=slope_se p=pval_nominal eaf=af "
        "snp=rs_id_dbSNP*|variant_id pos=variant_pos|pos_b38|pos_b37",
        LINEAR,
    ),
    Format(
        "eQTL Catalogue",
        "molecular_trait_id ref alt",
        f"{_ALT} trait=molecular_trait_id alt_count=ac alleles=an",
        LINEAR,
    ),
    Format(
        "Hail",
        "locus alleles",
        "snp=rsid|locus ref_alt=alleles linear_mark=y_transpose_x case_mark=z_stat",
    ),
    Format(
        "EPACTS",
        "MARKER_ID NS CALLRATE",
        "snp=MARKER_ID ref_alt=MARKER_ID pos=BEG|BEGIN n=NS alt_count=AC cases=NS.CASE",
    ),
    Format(
        "rvtests or RAREMETALWORKER",
        "REF ALT N_INFORMATIVE ALT_EFFSIZE",
        f"{_ALT} beta=ALT_EFFSIZE se=ALT_EFFSIZE_SE n=N_INFORMATIVE eaf=ALL_AF|AF",
    ),
    Format(
        "GWAMA",
        "rs_number reference_allele other_allele",
        "snp=rs_number effect_allele=reference_allele n=n_samples log10p=_-log10_p-value",
    ),
    Format("COJO's selection", "refA freq b se freq_geno", "effect_allele=refA eaf=freq"),
    Format("Million Veteran Program", "ea af num_samples", "eaf=af"),
    Format("SMR", "Probe Gene Orientation", "eaf=Freq trait=Gene trait_id=Probe"),
    Format("OpenGWAS", "id rsid ea nea trait", "snp=rsid trait_id=id"),
    # N counts the studies.
    Format("PLINK meta-analysis", "A1 N P P(R) Q I", "n="),
    Format("BOLT-LMM", "ALLELE1 ALLELE0 P_BOLT_LMM*", scale=LINEAR),
    Format("PLINK, linear", "A1 OBS_CT BETA T_STAT", scale=LINEAR),
    Format("GIANT 2015", "A1 A2 Freq1.Hapmap", "eaf=Freq1.Hapmap"),
    Format("GIANT 2018", "Tested_Allele Other_Allele", "eaf=Freq_Tested_Allele*"),
    Format("GLGC 2013", "SNP_hg19 A1 A2", "snp=rsid|SNP_hg19 eaf=Freq.A1.1000G.EUR"),
    Format(
        "GLGC 2021",
        "REF ALT POOLED_ALT_AF EFFECT_SIZE",
        f"{_ALT} eaf=POOLED_ALT_AF pos=POS_b37|POS se=SE|EFFECT_SIZE_SD log10p=pvalue_neg_log10",
    ),
    Format("CARDIoGRAMplusC4D", "se_dgc p_dgc", "se=se_dgc p=p_dgc pos=bp_hg19", scale=LOG_ODDS),
    Format(
        "CARDIoGRAM",
        "reference_allele other_allele log_odds log_odds_se",
        "effect_allele=reference_allele se=log_odds_se eaf=ref_allele_frequency",
        scale=LOG_ODDS,
    ),
    # ImpMAF is not the effect allele's frequency.
    Format("deCODE", "Name rsids effectAllele otherAllele", "snp=rsids|Name"),
    Format(
        "Neale lab",
        "variant minor_allele minor_AF",
        "ref_alt=variant minor_allele=minor_allele maf=minor_AF n=n_complete_samples "
        "expected_cases=expected_case_minor_AC",
        LINEAR,
    ),
    Format("Pan-UKB", "chr pos ref alt beta_* se_* *pval_*", f"{_ALT} {_PAN}"),
    Format("REGENIE (as in UKB-PPP)", "GENPOS ALLELE0 ALLELE1 LOG10P"),
    Format(
        "SAIGE",
        "Allele1 Allele2 A?_Allele2",
        "effect_allele=Allele2 other_allele=Allele1 eaf=AF_Allele2 case_mark=AF_case|AF.Cases",
    ),
    Format(
        "METAL",
        "MarkerName Allele1 Allele2 Direction",
        f"{_METAL} n=N|TotalSampleSize|Weight",
    ),
    Format("METAL, as CKDGen has it", "Allele1 Allele2 Freq1", f"{_METAL} pos=Pos_b37|Pos_b38"),
    Format(
        "GIANT 2014, or another that gives Allele1's frequency",
        "Allele1 Allele2 Freq*Allele1*",
        "effect_allele=Allele1 other_allele=Allele2 eaf=Freq*Allele1*",
    ),
    Format("GEMMA", "rs ps allele1 allele0", "pos=ps eaf=af p=p_wald|p_lrt|p_score", LINEAR),
    Format("BGENIE", "a_0 a_1", "effect_allele=a_1 other_allele=a_0 eaf=af beta=*_beta se=*_se"),
    Format("fastGWA", "A1 A2 AF1", "eaf=AF1"),
    Format("COJO", "SNP A1 A2 freq b se p N", "eaf=freq"),
    Format("PGC daner", "A1 A2 FRQ_A_* FRQ_U_*", "eaf=FRQ_U_*", scale=LOG_ODDS),
    Format("PGC", "FCAS FCON", "eaf=FCON n=NEFF", scale=LOG_ODDS),
    Format(
        "MTAG",
        "A1 A2 mtag_beta mtag_se",
        "beta=mtag_beta se=mtag_se p=mtag_pval z=mtag_z eaf=FRQ|meta_freq",
    ),
    Format(
        "eQTLGen",
        "AssessedAllele OtherAllele Zscore",
        "effect_allele=AssessedAllele chr=SNPChr pos=SNPPos n=NrSamples trait=Gene",
    ),
    Format(
        "MungeSumstats or PLINK-like",
        "SNP CHR BP A1 A2",
        "eaf=FRQ",
        leading=True,
        doubt="MungeSumstats writes this header with A2 as the effect allele, and others with A1",
    ),
)


def _pairs(format: Format) -> dict[str, list[str]]:
    pairs = (pair.split("=") for pair in format.columns.split())
    return {field: names.split("|") for field, names in pairs}


def headers_of(fields: Sequence[str], mapping: Mapping[str, str]) -> list[str]:
    """Every header under which these fields may stand."""
    names = [mapping[field] for field in fields if field in mapping]
    for field in fields:
        synonyms = SYNONYMS.get(field, ())
        names += [
            *synonyms,
            *(f"{s}.{side}" for s in synonyms[:1] for side in ("exposure", "outcome")),
        ]
        names += [
            name for f in FORMATS for name in _pairs(f).get(field, ()) if name and "*" not in name
        ]
    return names


@dataclass(frozen=True)
class Layout:
    """A file's header for each field that it has. ``ids`` are all its columns of SNP ids."""

    format: Format
    columns: dict[str, str]
    ids: list[str]
    side: str
    size_kind: str | None = None

    def __getitem__(self, field: str) -> str | None:
        return self.columns.get(field)

    def positions(self, header: list[str]) -> tuple[dict[str, int], list[int]]:
        """Where each field stands, and where the ids do."""
        at = {field: header.index(name) for field, name in self.columns.items() if name}
        return at, [header.index(name) for name in self.ids]


def recognise(header: Sequence[str], side: str, mapping: Mapping[str, str]) -> Layout:
    """``mapping`` is the user's, and comes first. ``side`` is the suffix to prefer."""
    for field in mapping:
        check_choice("Each key of columns", field, SYNONYMS)
    keys = {name: header_key(name) for name in header}

    def matches(name: str) -> list[str]:
        pattern = re.escape(header_key(name)).replace(r"\*", ".*").replace(r"\?", ".")
        found = [column for column, key in keys.items() if re.fullmatch(pattern, key)]
        return [name] if name in found else found

    # A table that TwoSampleMR formatted for one side may serve the other, as in reverse MR.
    other = "outcome" if side == "exposure" else "exposure"
    if matches(f"beta.{other}") and not matches(f"beta.{side}") and not matches("beta"):
        side = other

    def fits(format: Format) -> bool:
        marks = format.marks.split()
        return [*header[: len(marks)]] == marks if format.leading else all(map(matches, marks))

    format = next(filter(fits, FORMATS), Format("", ""))
    options = {field: [f"{names[0]}.{side}", *names] for field, names in SYNONYMS.items()}
    options["trait"] = [side, *options["trait"]]
    options["trait_id"] = [f"id.{side}", *options["trait_id"]]
    options |= {"test": ["TEST"]}
    for field, names in _pairs(format).items():
        options[field] = names + options.get(field, []) if names[0] else []
    # A column that says in words whose effect it is beats what the format implies.
    if format.columns and any(map(matches, _PLAINLY_THE_EFFECTS)):
        options["effect_allele"] = [*_PLAINLY_THE_EFFECTS, *options["effect_allele"]]
        options["other_allele"] = [*_PLAINLY_THE_OTHER, *options["other_allele"]]
    options |= {field: [name] for field, name in mapping.items()}
    if "trait" in mapping:
        options["trait_id"] = [mapping.get("trait_id", f"id.{side}")]
    # Several columns that fit a pattern, such as one for each trait, are for the user to choose.
    found = {
        field: [
            m[0]
            for name in names
            if (m := matches(name)) and (len(m) == 1 or "*" not in name or "mark" in field)
        ]
        for field, names in options.items()
    }
    if "odds_ratio" in mapping and "beta" not in mapping:
        found["beta"] = []
    for field, other in (("variance", "se"), ("n_effective", "n")):
        if field in mapping and other not in mapping:
            found[other] = []
    if "p" in mapping and "log10p" not in mapping:
        found["log10p"] = []
    if not found["other_allele"] and found["effect_allele"] != matches("reference_allele"):
        found["other_allele"] = matches("reference_allele")
    columns = {field: names[0] for field, names in found.items() if names}
    if "effect_allele" in mapping and columns.get("other_allele") == columns.get("effect_allele"):
        # The user has turned the pair round.
        pair = recognise(header, side, {}).columns
        columns["other_allele"] = pair.get("effect_allele", "")
    if "effect_allele" in columns and "ref_alt" in columns:
        columns["spelled_pair"] = columns.pop("ref_alt")
    for alleles in _PAIRS:
        names = [column for name in alleles for column in matches(name)[:1]]
        if (
            len(names) < 2
            or "other_allele" in mapping
            or columns.get("effect_allele", names[0]) in names
        ):
            continue
        if columns.get("other_allele", names[0]) in names:
            columns.pop("other_allele", None)
            columns |= {"first": names[0], "second": names[1]}
            break
    size = header_key(columns.get("n", ""))
    kind = (
        EFFECTIVE if "eff" in size else EITHER if size == "weight" and "n" not in mapping else None
    )
    return Layout(format, columns, list(dict.fromkeys(found["snp"])), side, kind)


def check_complete(
    layout: Layout, header: Sequence[str], source: str, mapped: bool, signed: bool
) -> None:
    """Name every field that is missing. An allele is never guessed at."""
    effect = layout["beta"] or layout["odds_ratio"]
    pvalue = layout["p"] or layout["log10p"]
    standardised = (layout["z"] or (pvalue and not signed)) and (
        layout["n"] or layout["n_effective"]
    )
    interval = (layout["ci_lower"] and layout["ci_upper"]) or layout["ci"]
    precision = layout["se"] or layout["variance"] or pvalue or layout["z"] or interval
    present = {
        "snp": layout.ids or (layout["chr"] and layout["pos"]),
        "effect_allele": layout["effect_allele"] or layout["ref_alt"] or not signed,
        "beta": effect or standardised,
        "se": precision,
    }
    if missing := [field for field, there in present.items() if not there]:
        examples = (f"{field} (such as {listed(SYNONYMS[field], 3)})" for field in missing)
        hint = ""
        if "beta" in missing and layout["z"]:
            hint += "A z-score will do for beta, with n. "
        elif "beta" in missing and pvalue:
            hint += "P-values alone " + ("have no sign. " if signed else "will do, with n. ")
        if "effect_allele" in missing:
            hint += "Only the source's documentation can say which allele the effect is of. "
        raise ValueError(
            f"{source} has no column for {', nor for '.join(examples)}. Name "
            f"{'them' if missing[1:] else 'it'} with the columns option, as "
            f"{' '.join(f'{field}=NAME' for field in missing)}. {hint}"
            f"Its columns are {listed(header, 30)}."
        )
    keys = [header_key(name) for name in header]
    numbered = "allele2" in keys and header_key(layout["effect_allele"] or "") == "allele1"
    if signed and numbered and not mapped and not layout.format.name:
        raise ValueError(
            f"{source} has Allele1 and Allele2, and programs differ on which is the effect "
            "allele. Name effect_allele, other_allele and eaf with the columns option."
        )
