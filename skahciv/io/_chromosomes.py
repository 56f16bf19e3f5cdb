"""One spelling for each chromosome, and alleles on the other strand."""

_NUMBERED = {"23": "x", "24": "y", "25": "xy", "26": "mt", "m": "mt"}
_COMPLEMENT = str.maketrans("ACGT", "TGCA")


def chromosome(name: object) -> str:
    text = str(name).lower().removeprefix("chr").removesuffix(".0").lstrip("0")
    return _NUMBERED.get(text, text)


def other_strand(allele: str) -> str:
    return allele.translate(_COMPLEMENT)[::-1]
