"""The estimate from each study of a meta-analysis, and whether these agree."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from ..._messages import listed
from ..._notices import Notice, notice
from ..._numerics.arrays import Array, Mask
from ..._numerics.estimation.overidentification import cochran_q
from ..._numerics.estimation.reduced_form import ReducedForm
from ..._numerics.models.maximum import inverse_root
from ..._summaries.summary import coefficient_table, p_is, significant

POOLED = "All pooled"


@dataclass(frozen=True)
class ByStudy:
    """IVW on the selected SNPs that each study has. ``table`` is by study and exposure."""

    table: pd.DataFrame
    heterogeneity_pvalue: float

    @classmethod
    def of(
        cls, form: ReducedForm, valid: Mask, figures: pd.DataFrame, exposures: list[str]
    ) -> "ByStudy":
        valid = valid if valid.any() else ~valid
        beta, se = figures["beta"].to_numpy(), figures["se"].to_numpy()
        columns = [*zip(beta.T, se.T, strict=True), (form.coef[:, -1], form.std_error[:, -1])]
        tables = {}
        for name, (effects, errors) in zip([*figures["beta"], POOLED], columns, strict=True):
            has, estimate = valid & np.isfinite(effects), np.full((2, len(exposures)), np.nan)
            if has.sum() >= len(exposures):
                own = replace(
                    form,
                    coef=np.column_stack([form.coef[:, :-1], effects]),
                    std_error=np.column_stack([form.std_error[:, :-1], errors]),
                )
                verdict = cochran_q(own, has)
                estimate = np.array([verdict.effect, verdict.std_error])
            tables[name] = coefficient_table(exposures, estimate[0], estimate[1], 0.95).assign(
                n_snps=has.sum()
            )
        table = pd.concat(tables, names=["study", "exposure"])
        return cls(table, _heterogeneity(form, valid, beta[valid], se[valid]))

    def notices(self) -> list[Notice]:
        found = []
        for _, rows in self.table.drop(POOLED, level="study").groupby("exposure", sort=False):
            z = (rows["estimate"] / rows["std_error"]).droplevel("exposure")
            fewer, more = sorted([list(z.index[z > 2]), list(z.index[z < -2])], key=len)
            if fewer:
                message = (
                    f"The estimate from {listed(fewer)} has the opposite sign to that from "
                    f"{listed(more)}, and both are significant. One of these studies may have its "
                    "effect allele, or its cases, the wrong way round. Check their columns."
                )
                studies = fewer + more if len(fewer) == len(more) else fewer
                found.append(notice("opposite_study", message, studies=studies))
        if not found and (
            tests := significant({"the studies' heterogeneity": self.heterogeneity_pvalue})
        ):
            message = (
                "The studies' estimates differ by more than chance (p "
                f"{p_is(self.heterogeneity_pvalue, 2)}). The pooled estimate is a weighted mean "
                "of them, so report each study's too."
            )
            found.append(notice("studies_differ", message, significant=tests))
        return found


def _heterogeneity(form: ReducedForm, valid: Mask, beta: Array, se: Array) -> float:
    """Do a study's departures from the pooled associations go with the exposures'?

    The studies share the exposures' errors and each SNP's direct effect, so those cancel here,
    as they would not in a comparison of the estimates.
    """
    weights, first_stage = np.nan_to_num(se**-2), form.coef[valid, :-1]
    shares = weights / weights.sum(axis=1, keepdims=True)
    # By SNP j, the study k and exposure p of a score, and the study m whose error it takes.
    contrasts = np.eye(beta.shape[1]) - shares[:, None, :]
    loadings = np.einsum("jp,jk,jkm->mkpj", first_stage, weights, contrasts)
    loadings = loadings.reshape(beta.shape[1], -1, len(beta))
    scores = np.einsum("msj,jm->s", loadings, np.nan_to_num(beta))
    scaled = loadings * np.nan_to_num(se).T[:, None]
    linked = scaled if form.correlation is None else scaled @ form.correlation[valid][:, valid]
    root = inverse_root(np.einsum("msj,mtj->st", linked, scaled))
    return float(chdtrc(root.shape[1], np.sum((scores @ root) ** 2))) if root.size else np.nan
