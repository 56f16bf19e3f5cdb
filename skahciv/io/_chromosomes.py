"""One spelling for each chromosome."""

_NUMBERED = {"23": "x", "24": "y", "25": "xy", "26": "mt", "m": "mt"}


def chromosome(name: object) -> str:
    text = str(name).lower().removeprefix("chr").removesuffix(".0").lstrip("0")
    return _NUMBERED.get(text, text)
