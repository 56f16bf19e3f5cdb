"""Any failure as one line, with a cure that suits the command."""

from .._messages import reason_for


def explain(error: Exception, command: str) -> str:
    if not isinstance(error, MemoryError):
        return reason_for(error)
    if command == "mr":
        return "Out of memory. Use fewer SNPs, with --p-threshold and --clump."
    return (
        "Out of memory. Use fewer instruments, and --absorb for fixed effects. For very many "
        "rows the library has streams: see skahciv.io.parquet_chunks."
    )
