"""The regressor's notices on the selection: the selector's, or else found again."""

from functools import partial

import numpy as np

from .._inputs import handover
from .._inputs.columns import has_names
from .._inputs.sample import Sample
from .._notices import Notice, notice
from .._numerics.arrays import Mask
from .._numerics.estimation.just_identified import enough_subsets, just_identified
from .._numerics.estimation.overidentification import robust_wald, sargan
from .._numerics.estimation.reduced_form import ReducedForm
from .._numerics.estimation.thresholds import default_level
from .._numerics.selection.doubt import doubts, edge_doubts
from .._numerics.selection.downward import WHITENED, TreeCache, passing_groups
from .._numerics.selection.search import OveridTest
from .._numerics.threads import row_parallelism
from .linkage import TreeBuilder


def with_selectors_notices(
    own: list[Notice], sample: Sample, form: ReducedForm, valid: Mask
) -> tuple[list[Notice], list[Notice]]:
    """All notices of the steps up to the regressor, and those of which nobody has warned yet."""
    X = sample.given.X
    if not (has_names(X) and handover.carries_roles(X.columns)):
        found = own + doubts_about(form, valid)
        return found, found
    received = sample.receipt(list(X.columns))
    sent = handover.from_selector(X, sample.given.fingerprint)
    if sent:
        own = own + handover.changes(sent, received)
    else:
        message = (
            "The columns have a selector's names, but its record did not come with them, so "
            "nothing shows that this is the model that it tested. Fit both in one pipeline."
        )
        own = [*own, notice("handover_unchecked", message)]
    if sent is None or sent.notices is None:
        found = own + doubts_about(form, valid)
        return found, found
    # Both steps check the data, and would otherwise say the same twice.
    checked = {found.code for found in sent.notices} if sent.outcome == received.outcome else ()
    own = [found for found in own if found.code not in checked and found not in sent.notices]
    every = [*sent.notices, *own]
    return every, own if handover.was_warned_of(sent) else every


@row_parallelism()
def doubts_about(form: ReducedForm, valid: Mask) -> list[Notice]:
    """From the reduced form alone, at the default level."""
    if valid.all():
        return []
    everything = np.ones(len(valid), dtype=bool)
    test = sargan if np.isnan(robust_wald(form, everything).statistic) else robust_wald
    overid = OveridTest(form, partial(test, form), default_level(form.n))
    selected = overid.step("given", valid)
    if not np.isfinite(selected.verdict.effect).all():
        return []
    groups = []
    if (~valid).sum() > form.n_exposures:
        found = just_identified(form, ~valid, enough_subsets(len(valid), form.n_exposures))
        groups = passing_groups(TreeCache(form, found, TreeBuilder()), overid, ~valid, WHITENED)
    return doubts(overid, selected, groups, everything) + edge_doubts(
        overid, selected, everything, grown=False
    )
