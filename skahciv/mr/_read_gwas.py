"""One study as a table."""

from collections.abc import Iterable, Mapping

import pandas as pd

from ..io._layout import Request
from ._reading.keys import KeySet
from ._reading.row_filter import RowFilter
from ._reading.study import StudyInput, read_study
from ._reading.variants import keys_of


def read_gwas(
    source: StudyInput,
    *,
    snps: Iterable[str] | None = None,
    columns: Mapping[str, str] | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    p_threshold: float | None = None,
) -> pd.DataFrame:
    """Read a study's associations. The format is told from the header; the manual lists them.

    Parameters
    ----------
    source : path or DataFrame
        The study.
    snps : iterable of str, optional
        Keep only these: ids, or places such as ``"1:752566"``. A text file of any size then takes
        little memory.
    columns : mapping, optional
        The file's header for any of ``snp``, ``chr``, ``pos``, ``effect_allele``,
        ``other_allele``, ``beta``, ``odds_ratio``, ``se``, ``variance``, ``ci``, ``ci_lower``,
        ``ci_upper``, ``p``, ``log10p``, ``z``, ``eaf``, ``maf``, ``n``, ``n_effective``,
        ``cases``, ``controls``, ``trait``,
        ``trait_id`` and ``keep``. ``trait="none"`` says that the file holds one study.
    encoding : str, optional
        The files' code page, if it is not UTF-8, UTF-16 or Windows-1252.
    decimal : {".", ","}, optional
        The decimal mark, if the files leave it ambiguous.
    sheet : str, optional
        The worksheet to read from an Excel file.
    p_threshold : float, optional
        Keep only rows with at most this p-value, also in little memory.

    Returns
    -------
    DataFrame
        ``snp``, ``effect_allele``, ``other_allele``, ``beta`` (the log of any ratio), ``se``,
        ``eaf``, ``n``, ``trait``, ``keep``, ``chr``, ``pos`` and ``p``. If some rows cannot be
        used, ``problem`` says why. If some come from z-scores without a frequency, ``per_sd``
        marks effects per standard deviation of the genotype. Last come ``log10p``, which cannot
        underflow, and if they are known, the ``effect_scale``, ``case_share`` and ``units``,
        and ``n_kind`` if ``n`` is or may be an effective sample size.

    See Also
    --------
    skahciv.mr.harmonise : Aligns separate studies.

    Examples
    --------
    >>> import pandas as pd
    >>> from skahciv.mr import read_gwas
    >>> study = pd.DataFrame({"rsid": ["rs1"], "A1": "A", "A2": "G", "OR": 1.5, "SE": 0.1})
    >>> read_gwas(study)["beta"].round(3).tolist()
    [0.405]
    """
    keys = None if snps is None else KeySet.of(k for snp in snps for k in keys_of(str(snp).strip()))
    request = Request(encoding=encoding, decimal=decimal, sheet=sheet)
    return read_study(source, "exposure", RowFilter(keys, p_threshold), columns, request).public()
