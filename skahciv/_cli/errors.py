"""Any failure as one line."""


def explain(error: Exception, command: str) -> str:
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}."
    if isinstance(error, ValueError | OSError | ImportError):
        return str(error)
    if isinstance(error, MemoryError):
        if command == "mr":
            return "Out of memory. Use fewer SNPs, with --p-threshold and --clump."
        return (
            "Out of memory. Use fewer instruments, and --absorb for fixed effects. For very many "
            "rows the library has streams: see skahciv.io.parquet_chunks."
        )
    return f"Unexpected {type(error).__name__}: {error}. This is a bug in skahciv."
