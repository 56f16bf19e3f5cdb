"""Every notice's code. docs/notices.md says what each means, and a test keeps the two in step."""

from typing import NamedTuple

from .exceptions import DataWarning, SelectionWarning, SkahcivWarning, WeakInstrumentWarning

DOUBT, NOTE = "doubt", "note"


class Kind(NamedTuple):
    """``warning`` is None for a notice that is no Python warning. ``title`` says it in short."""

    severity: str
    warning: type[SkahcivWarning] | None
    title: str


_OF_SELECTION = {
    "no_valid_set": "no set of instruments agrees",
    "untestable": "too few instruments to test, so validity is assumed",
    "small_valid_set": "so few are selected that they may agree by chance",
    "rival_group": "another group of instruments passes too",
    "opposite_group": "a group has the opposite estimate, so alleles may be misaligned",
    "cut_group": "the selection has cut a group that passes whole",
    "set_rejected": "the selected instruments fail their test",
    "powerless_test": "the test has little power",
    "directional_pleiotropy": "the selected SNPs have direct effects in one direction",
    "few_clusters": "too few clusters for the standard errors",
    "roles_lost": "every column is taken as a valid instrument",
    "model_changed": "the model is not the one that was tested",
    "misleading_search": "a search chose by scores that mislead",
    "group_failed": "a subgroup has no estimate",
    "reverse_failed": "the reverse direction has no estimate",
    "resamples_failed": "some resamples gave no estimate",
}
_OF_STRENGTH = {
    "not_identified": "the effect is not identified",
    "exact_first_stage": "the instruments fit the exposure exactly",
    "weak_instruments": "weak instruments",
    "many_instrument_bias": "many instruments bias 2SLS",
}
_OF_DATA = {
    "missing_value_code": "a number looks like a code for missing values",
    "imputed_values": "a trait seems to have been filled in",
    "guessed_case": "which value marks the cases is a guess",
    "guessed_entry": "a survival outcome's third field is taken as the entry",
    "swapped_roles": "exposure and outcome may be swapped",
    "not_an_instrument": "a candidate does not look like an instrument",
    "collider_group": "the instruments predict the subgroups",
    "outcome_in_x": "the outcome is among the columns of X",
    "many_controls": "too many controls for the rows or cases",
    "learned_roles_lost": "learned controls count as instruments",
    "unusable_fold": "a search cannot score these rows",
    "guessed_sample_file": "the samples come from another file's list",
    "threshold_not_met": "many instruments are far from the given threshold",
    "related_exposures": "the result hangs on the correlation of the exposures' errors",
    "snps_in_ld": "SNPs that may be in LD, without their correlations",
    "ld_mismatch": "the LD matrix does not fit",
    "distinct_variants": "colocalisation points to distinct variants",
    "linkage_untested": "linkage was not ruled out",
    "colocalisation_unreliable": "colocalisation cannot be relied on",
    "reverse_direction": "the effect may run the other way (Steiger's test)",
    "frequencies_disagree": "allele frequencies disagree, so alleles may be misaligned",
    "guessed_effect_allele": "the effect allele is a guess",
    "figures_disagree": "effects and standard errors contradict the p-values",
    "scale_in_doubt": "the scale of the effects is in doubt",
    "rounded_effects": "effects are rounded, and their errors rough",
    "genome_builds": "the studies may be of different genome builds",
    "stacked_studies": "a file seems to stack several studies",
    "duplicate_studies": "two pooled studies seem to be copies",
    "opposite_study": "a pooled study's signs oppose the others'",
    "uncoded": "a remark that has no code",
}
# Input that was dropped or reinterpreted beyond the routine.
_CHANGED_INPUT = {
    "rows_dropped": "rows were left out",
    "instruments_dropped": "instruments were left out",
    "calls_imputed": "missing genotypes got the SNP's mean",
    "alleles_unchecked": "a score's weights could not be aligned",
    "impossible_values": "impossible values were taken as missing",
    "ambiguous_columns": "a choice of columns can be read in two ways",
    "ambiguous_categories": "a column may be categories or numbers",
    "unseen_levels": "levels that the fit did not see",
    "ld_matched_by_order": "the LD matrix is matched by order",
    "traits_unmatched": "the errors' correlation does not name every trait",
    "genes_unmatched": "some genes matched no trait",
    "missing_font": "no font has some characters",
}
_NOTES = {
    "heterogeneity": "the instruments' estimates differ by more than chance",
    "egger_intercept": "MR-Egger's intercept is not zero",
    "no_clear_gap": "no clear gap sets the selected instruments apart",
    "few_instruments": "too few instruments for their test to say much",
    "dominant_instrument": "one instrument decides the result",
    "differs_from_ivw": "the averaged estimate differs from IVW or 2SLS",
    "threshold_uncertain": "a threshold may have chosen the instruments, and would matter",
    "pvalues_stronger": "the p-values seem to come from a larger sample than the estimates",
    "snps_lost": "a few SNPs were lost in the usual way",
    "direction_unclear": "the direction of an effect is unclear",
    "linkage_unknown": "the SNPs are in LD, and may lie in one region",
    "assumed_independent": "SNPs are taken as independent",
    "assumed_unshared": "correlated instruments are taken to share no small violation",
    "assumed_no_overlap": "the samples are taken as not overlapping",
    "colocalisation_assumption": "colocalisation rests on an assumption",
    "signals_unshared": "the traits share some of their signals, but not all",
    "studies_differ": "the pooled studies' estimates differ by more than chance",
    "pooled_in_part": "some SNPs could not be aligned in every pooled study",
    "proportion_unbounded": "the proportion mediated is unbounded, as the total may be zero",
    "opposing_paths": "the direct and indirect effects have opposite signs",
    "ratios_not_additive": "odds or hazard ratios do not add up exactly",
    "scale_converted": "the outcome's effects were converted to log odds",
    "effect_scale": "a remark on the scale of the effect",
    "exposure_subsample": "only some rows have the exposure",
    "redundant_controls": "some controls are redundant",
    "covariance_repaired": "the two-way covariance was repaired",
    "weights_unused": "a list's weights are not used",
    "handover_unchecked": "the regressor could not compare itself with the selector",
}

CODES = {
    code: Kind(severity, warning, title)
    for severity, warning, titles in (
        (DOUBT, SelectionWarning, _OF_SELECTION),
        (DOUBT, WeakInstrumentWarning, _OF_STRENGTH),
        (DOUBT, DataWarning, _OF_DATA),
        (NOTE, DataWarning, _CHANGED_INPUT),
        (NOTE, None, _NOTES),
    )
    for code, title in titles.items()
}
