"""The second step of a fit: signs that the data went wrong before they got here."""

from dataclasses import replace

import numpy as np

from .._messages import counted, listed
from .._notices import Notice, notice
from .._numerics.arrays import Mask, Raw, regress_last
from .._numerics.estimation.overidentification import residual_weights
from .._numerics.estimation.reduced_form import ReducedForm
from .._numerics.estimation.subsample import Subsample
from .._numerics.passes.design import Design, outcome_copy
from .categories import effective_clusters
from .columns import has_names, is_plain_numeric
from .handover import carries_roles
from .outcome import Outcome, guessed_case
from .parts import Part
from .reading import Reading
from .roles import Roles

# What pgenlib, bed-reader and others store for a missing call.
_NO_CALL = (-1, -9, -99, -127, -128, -999, 9, 99, 127, 255)
# What surveys such as UK Biobank's store for "do not know", "prefer not to answer" and the like.
_NO_ANSWER = (-1, -2, -3, -7, -8, -9, -10, -99, -121, -818, -999)
_ROWS_LOOKED_AT = 5000
_MOST_LEFT_OVER = 5
# A direct effect of this many standard errors is no accident.
_GROSS = 6
# Beyond this share of the rows, tests and errors that ignore the controls' number go wrong.
_MANY_CONTROLS = 0.1
FEW_CLUSTERS = 10


def check_reading(reading: Reading) -> list[Notice]:
    """What shows before there is a model. A fault that leaves no doubt is an error."""
    part, roles = reading.given, reading.roles
    _check_follow_up(part, roles)
    found = _imputed(part, roles) + _coded_gaps(part, roles) + _outcome_in_x(reading)
    found += guessed_case(part.y, reading.outcome)
    if reading.effects and (count := reading.effects.n_singletons):
        message = f"Left out {counted(count, 'row')} alone in an absorbed level."
        found.append(notice("rows_dropped", message, n_rows=count, reason="singletons"))
    return found


def check_outcome(reading: Reading) -> list[Notice]:
    """For a further outcome of columns that have been checked."""
    part, roles = replace(reading.given, D=None), reading.roles
    roles = replace(roles, exposure_names=(), exposures=(), instruments=())
    return _imputed(part, roles) + _coded_gaps(part, roles) + _outcome_in_x(reading)


def check_model(
    design: Design, outcome: Outcome, form: ReducedForm, valid: Mask, subsample: Subsample | None
) -> list[Notice]:
    """What shows only once the valid instruments are known."""
    found = _many_controls(design, outcome) + _swapped(form, valid, subsample)
    return found + _downstream(design, valid)


def uneven_clusters(reading: Reading, n_clusters: int | None) -> list[Notice]:
    """Many clusters are worth few if one or two hold most of the rows."""
    if n_clusters is None or n_clusters <= FEW_CLUSTERS:
        return []
    effective = effective_clusters(reading.source, reading.roles)
    if effective > min(FEW_CLUSTERS, n_clusters / 3):
        return []
    message = (
        f"The {n_clusters:,} clusters in {reading.roles.cluster_names} are so unequal that they "
        f"are worth about {effective:.2g} equal ones, so clustered standard errors are too small. "
        "If one label stands for no cluster, give each of its rows a label of its own."
    )
    return [notice("few_clusters", message, n_clusters=n_clusters, n_effective=effective)]


def _outcome_in_x(reading: Reading) -> list[Notice]:
    if not (copy := outcome_copy(reading.moments, reading.roles.names)):
        return []
    message = f"Column {copy!r} has two roles: it is also the outcome y. Remove it from X."
    if has_names(reading.given.X) and not carries_roles(reading.given.X.columns):
        raise ValueError(message)
    # No error for plain arrays, as scikit-learn's checks fit such data.
    return [notice("outcome_in_x", message, column=copy)]


def _many_controls(design: Design, outcome: Outcome) -> list[Notice]:
    """For a disease, a dummy for each matched pair doubles the log odds ratio."""
    count, n_cases = design.n_controls, outcome.n_cases
    if outcome.link == "logit":
        n_cases = min(n_cases, design.n - n_cases)
    if outcome.link == "identity" and count > max(20, _MANY_CONTROLS * design.n):
        message = (
            f"The controls use {count:,} degrees of freedom of {design.n:,} rows, "
            "so the test rejects too often and default standard errors are too small. Name "
            "fixed effects in absorb= (--absorb), which counts them."
        )
        return [notice("many_controls", message, n_controls=count, n_rows=design.n)]
    if outcome.link != "identity" and count > max(20, n_cases / 5):
        message = (
            f"The controls use {count:,} degrees of freedom for only {n_cases:,} "
            "cases, which biases the ratio away from 1. Name matched sets or strata in absorb= "
            "(--absorb), which conditions on them."
        )
        return [notice("many_controls", message, n_controls=count, n_cases=n_cases)]
    return []


def _traits(part: Part, roles: Roles) -> list[tuple[str, Raw]]:
    """The exposures and the outcome, where they are plain numbers, without their gaps."""
    columns = [part.X.iloc[:, j] for j in roles.exposures]
    columns += [] if part.D is None else [column for _, column in part.D.items()]
    named = zip([*roles.exposure_names, "y"], [*columns, part.y], strict=True)
    plain = [(name, c.to_numpy()) for name, c in named if c is not None and is_plain_numeric(c)]
    return [(name, values[~np.isnan(values)]) for name, values in plain]


def _imputed(part: Part, roles: Roles) -> list[Notice]:
    """For each exposure, or outcome, that has a spike where a fill-in would leave one."""
    found = []
    for name, values in _traits(part, roles):
        count = _spike(values) if values.dtype.kind == "f" and len(values) else 0
        if count and not _is_interaction(part, roles, name, count):
            message = (
                f"{name!r} has the same value in {counted(count, 'row')}. If missing values were "
                "filled in with it, that biases the effect: drop those rows."
            )
            found.append(notice("imputed_values", message, column=name, n_rows=count))
    return found


def _is_interaction(part: Part, roles: Roles, name: str, n_alike: int) -> bool:
    """An exposure times a dummy is 0 in some rows, and so are the instruments times that dummy."""
    if name not in roles.exposure_names:
        return False
    p = roles.exposure_names.index(name)
    column = part.X.iloc[:, roles.exposures[p]] if part.D is None else part.D.iloc[:, p]
    zero = (column == 0).to_numpy()
    if zero.sum() != n_alike:
        return False
    rows = part.X.iloc[np.flatnonzero(zero)[:_ROWS_LOOKED_AT], list(roles.instruments)]
    return bool((rows == 0).all().any())


def _coded_gaps(part: Part, roles: Roles) -> list[Notice]:
    """For numbers that stand for gaps, among genotypes or in a trait."""
    found = []
    for name, values in _traits(part, roles):
        if codes := _unanswered(values):
            count = np.isin(values, codes).sum()
            message = (
                f"{name!r} has {listed(codes)} in {counted(count, 'row')}, "
                "and no other negative value. If those are codes for a missing answer, they bias "
                "the effect: drop those rows, or name the codes in --missing."
            )
            found.append(
                notice("missing_value_code", message, column=name, values=codes, n_rows=count)
            )
    if uncalled := _uncalled(part, roles):
        codes = list(dict.fromkeys(uncalled.values()))
        message = (
            f"Genotypes run from 0 to 2, but {listed(uncalled, 3)} also hold "
            f"{listed(codes)}, which is used as a number. If it is the "
            "code for a missing call, put the SNP's mean in its place, as read_genotypes does."
        )
        found.append(
            notice("missing_value_code", message, instruments=list(uncalled), values=codes)
        )
    return found


def _unanswered(values: Raw) -> list[int]:
    """Codes are the only negative values, and far more common than the values next above them."""
    if values.dtype.kind not in "if" or not len(values) or values.min() not in _NO_ANSWER:
        return []
    codes, counts = np.unique(values[values < 0], return_counts=True)
    if not np.isin(codes, _NO_ANSWER).all() or len(np.unique(values[values >= 0][:2000])) < 3:
        return []
    above = np.array([np.sum((values > code) & (values <= code + 1)) for code in codes])
    return [int(code) for code in codes] if (counts >= 3 + 4 * above).any() else []


def _uncalled(part: Part, roles: Roles) -> dict[str, int]:
    """Instruments that lie from 0 to 2 but for one code, in a sample of the rows."""
    kinds = [dtype.kind for dtype in part.X.dtypes]
    columns = [j for j in roles.instruments if kinds[j] in "iuf"]
    sample = part.X.iloc[:: len(part.X) // _ROWS_LOOKED_AT + 1].take(columns, axis=1)
    values = sample.to_numpy(dtype=np.float32, na_value=np.nan).T
    if not values.size:
        return {}
    found = {}
    suspect = np.isin(values.min(axis=1), _NO_CALL) | np.isin(values.max(axis=1), _NO_CALL)
    for k in np.flatnonzero(suspect):
        is_call = (values[k] >= 0) & (values[k] <= 2)
        calls, codes = values[k, is_call], np.unique(values[k, ~is_call])
        # Genotypes may also be coded -1, 0 and 1.
        if len(codes) == 1 and is_call.mean() > 0.5 and (codes[0] != -1 or calls.max() > 1):
            found[roles.columns[columns[k]]] = int(codes[0])
    return found


def _check_follow_up(part: Part, roles: Roles) -> None:
    """The time to the event is part of the outcome, in whatever units."""
    if part.times is None:
        return
    times = part.times[:_ROWS_LOOKED_AT].to_numpy(dtype=float)
    spans = [times] if part.entry is None else [times, times - part.entry[: len(times)].to_numpy()]
    for j in (*roles.instruments, *roles.controls):
        column = part.X.iloc[: len(times), j]
        if is_plain_numeric(column) and any(_is_multiple(column.to_numpy(), s) for s in spans):
            raise ValueError(
                f"Column {roles.columns[j]!r} has two roles: it is also the follow-up time of y. "
                "Remove it from X."
            )


def _is_multiple(first: Raw, second: Raw) -> bool:
    with np.errstate(all="ignore"):
        return bool(len(first) > 10 and abs(np.corrcoef(first, second)[0, 1]) > 1 - 1e-8)


def _spike(values: Raw) -> int:
    distinct, counts = np.unique(values[:: len(values) // 2000 + 1], return_counts=True)
    if len(counts) < 8 or counts.max() < max(10, 4 * np.sort(counts)[-2]):
        return 0
    value = distinct[counts.argmax()]
    others = values[values != value]
    # A floor or a ceiling is real if the others come close to it. So are zeros beyond them all.
    low, high = np.quantile(others, [0.02, 0.98])
    real = 0 <= max(low - value, value - high) <= (others.std() if value else np.inf)
    return (len(values) - len(others)) * (not real)


def _swapped(form: ReducedForm, valid: Mask, subsample: Subsample | None) -> list[Notice]:
    """Valid instruments reach the outcome through the exposure, so they explain less of it."""
    if form.n_exposures > 1 or not valid.any():
        return []
    t_values = (form.coef / form.std_error * form.std_error[:, -1:])[valid]
    exposure, outcome = (form.whitened(valid, t_values) ** 2).sum(axis=0)
    if subsample:
        exposure = max(exposure, valid.sum()) / subsample.share
    clearly_more = outcome - 3 * np.sqrt(2 * outcome) >= 2 * max(exposure, valid.sum())
    if not clearly_more or outcome > 1e6 * exposure:
        return []
    message = (
        f"The valid instruments explain the outcome {outcome / exposure:.3g} times as well as the "
        "exposure, so the two may be swapped. The order is fit(Z, y, D=D), not fit(Z, D, y). "
        "Otherwise the effect may run the other way, or the exposure is measured with much error."
    )
    return [notice("swapped_roles", message, ratio=outcome / exposure)]


def _downstream(design: Design, valid: Mask) -> list[Notice]:
    """For candidates that the exposure or the outcome seems to cause.

    Such a column outdoes the instruments, and goes with each in proportion to its first stage,
    whereas LD ties an instrument to a few neighbours. Or it is the odd one out among genotypes.
    This goes by least squares, since a column that gives a disease away has no finite log ratio.
    """
    if valid.sum() < 3:
        return []
    form, found = ReducedForm.of(design), []
    assert form.correlation is not None
    t_values = form.coef / form.std_error
    strength, is_genotype = np.abs(t_values).max(axis=1), _like_genotypes(design)
    for j in np.argsort(-np.abs(t_values[:, -1]), kind="stable")[:_MOST_LEFT_OVER]:
        others = valid & (np.arange(len(valid)) != j)
        if others.sum() < 3:
            continue
        rows = form.whitened(others)
        ties = form.whitened(others, (form.correlation[j] * form.std_error[:, -1])[others, None])
        slopes, _, across = regress_last(np.hstack([rows[:, :-1], ties]))
        along = float(np.sum((rows[:, :-1] @ slopes) ** 2))
        weights = residual_weights(regress_last(rows)[0])
        misfit = abs(form.coef[j] @ weights) / form.std_error[j, -1]
        # Without this column the others' estimate would move by about so many standard errors.
        shift = np.sqrt(along) * misfit
        outdoes = strength[j] > 2 * strength[others].max()
        tied_to_all = outdoes and along > max(across, 16 / design.n) and shift > 1
        odd_one_out = not is_genotype[j] and is_genotype[others].mean() > 0.9
        if (tied_to_all or odd_one_out) and misfit > _GROSS:
            name = design.names.instruments[j]
            message = (
                f"{name!r} is among the candidates, but does not look like "
                "an instrument, and is adjusted for. If it is a consequence of the exposure or the "
                "outcome, as a follow-up time or a treatment is, the estimate is wrong: take it "
                "out of X. If it is a covariate, name it in controls=."
            )
            found.append(notice("not_an_instrument", message, column=name))
    return found


def _like_genotypes(design: Design) -> Mask:
    """Instruments with about the variance that Hardy and Weinberg's law gives for their mean."""
    columns = slice(len(design.names.controls), -len(design.names.exposures) - 1)
    means = design.centre[columns]
    variances = np.sum(design.factor[1:, design.instruments] ** 2, axis=0) / design.n
    expected = means * (1 - means / 2)
    return (variances > expected / 2) & (variances < 2.1 * expected)
