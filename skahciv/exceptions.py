"""The warnings that skahciv gives, so that they can be filtered or turned into errors."""

from typing import Any

__all__ = ["DataWarning", "SelectionWarning", "SkahcivWarning", "WeakInstrumentWarning"]


class SkahcivWarning(UserWarning):
    """Base of every warning of this package.

    Attributes
    ----------
    notice : skahciv.inference.Notice
        Its code, severity and figures.

    See Also
    --------
    skahciv.inference.Notice : The result of a check.

    Examples
    --------
    >>> import warnings
    >>> from skahciv.datasets import make_gwas
    >>> from skahciv.exceptions import SkahcivWarning
    >>> from skahciv.mr import SummaryAHC
    >>> with warnings.catch_warnings(record=True) as caught:
    ...     warnings.simplefilter("always", SkahcivWarning)
    ...     model = SummaryAHC().fit(make_gwas(1, random_state=0))
    >>> caught[0].message.notice.code
    'untestable'
    """

    notice: Any = None


class SelectionWarning(SkahcivWarning):
    """No set of instruments passed, or the selected set is in doubt.

    See Also
    --------
    skahciv.exceptions.SkahcivWarning : The base of all warnings here.
    skahciv.inference.Notice : The result of a check.

    Examples
    --------
    >>> import warnings
    >>> from skahciv import PostSelection2SLS
    >>> from skahciv.datasets import make_strong
    >>> from skahciv.exceptions import SelectionWarning
    >>> data = make_strong(random_state=0)  # Twelve instruments are invalid.
    >>> with warnings.catch_warnings(record=True) as caught:
    ...     warnings.simplefilter("always")
    ...     model = PostSelection2SLS("all").fit(data.X, data.y)
    >>> [w.message.notice.code for w in caught if w.category is SelectionWarning]
    ['set_rejected']
    """


class WeakInstrumentWarning(SkahcivWarning):
    """The instruments identify the effect only weakly.

    See Also
    --------
    skahciv.exceptions.SkahcivWarning : The base of all warnings here.
    skahciv.inference.Notice : The result of a check.

    Examples
    --------
    >>> import warnings
    >>> from skahciv import PostSelection2SLS
    >>> from skahciv.datasets import make_strong
    >>> from skahciv.exceptions import WeakInstrumentWarning
    >>> data = make_strong(random_state=0)
    >>> X = data.X[["d"]].assign(row_number=range(len(data.y)))
    >>> with warnings.catch_warnings(record=True) as caught:
    ...     warnings.simplefilter("always")
    ...     model = PostSelection2SLS("all").fit(X, data.y)
    >>> [w.message.notice.code for w in caught if w.category is WeakInstrumentWarning]
    ['weak_instruments']
    """


class DataWarning(SkahcivWarning):
    """Part of the input was left out or reinterpreted.

    See Also
    --------
    skahciv.exceptions.SkahcivWarning : The base of all warnings here.
    skahciv.inference.Notice : The result of a check.

    Examples
    --------
    >>> import warnings
    >>> from skahciv import ValidInstrumentSelector
    >>> from skahciv.datasets import make_strong
    >>> from skahciv.exceptions import DataWarning
    >>> data = make_strong(random_state=0)
    >>> with warnings.catch_warnings(record=True) as caught:
    ...     warnings.simplefilter("always")
    ...     model = ValidInstrumentSelector(prune=True).fit(data.X.assign(constant=1), data.y)
    >>> [w.message.notice.code for w in caught if w.category is DataWarning]
    ['instruments_dropped']
    """
