"""What a matrix says of whether its rows are origins or destinations."""

import re

from kimpl.preparation.demand.columns import DESTINATIONS, ORIGINS
from kimpl.preparation.demand.doubts import either
from kimpl.preparation.demand.tally import Tally
from kimpl.tables.grids import key

# Throughout, True stands for destinations, or for down the side.
_FROM = (
    "quelle production home residence placeresidence boarding départ van herkomst skąd odkud fra från откуда"
)
_TO = "ziel attraction work workplace placework alighting arrivée naar bestemming dokąd kam til till куда"
_NAMES = dict.fromkeys([*ORIGINS, *_FROM.split()], False) | dict.fromkeys([*DESTINATIONS, *_TO.split()], True)
_STEMS = r"\b(?:(origin(?!al)|orige[mn]|quell)|(destin|ziel))"
_AXES = (
    r"(\b(?:col(?:umn|onne|umna|una)?s?|spalten?)\b|\bacross(?! the [^t])|→|->)|"
    r"(\b(?:rows?|down|zeilen?|en lignes?|filas?|nas linhas)\b|↓)"
)


def end_named(label: str) -> bool | None:
    """Whether a label, as a whole, names destinations; or None if it names neither end."""
    name = key(re.sub(r"(?i)\b(de|of|trips?)\b|\bd['’]", "", label))
    return _NAMES.get(name, _NAMES.get(name.removesuffix("s")))


def _ends(text: str) -> list[bool]:
    """The ends that a text mentions, in order."""
    found = []
    for part in re.split(r"[\\/|\n→↓>_-]", text.lower()) if end_named(text) is None else [text]:
        pattern = r"\b(?:(from)|(to))\b" if re.search(r"\bfrom\b.*\bto\b|\bto\b.*\bfrom\b", part) else _STEMS
        named = end_named(re.sub(_AXES, "", part))
        found += [bool(end) for _, end in re.findall(pattern, part)] if named is None else [named]
    return [end for at, end in enumerate(found) if found[at - 1 : at] != [end] or not at]


def _stated(text: str) -> bool | None:
    r"""What the rows are, by a text such as `rows = destinations` or `Destination \ Origin`."""
    axes = [bool(down) for _, down in re.findall(_AXES, text.lower())]
    for ends in (_ends(re.sub(r"(?i)origin.destination|\bo.d\b", "", text)), _ends(text)):
        if ends and len(ends) == len(axes):
            return ends[0] == axes[0]
    return ends[0] if len(ends) == 2 and "\\" in text else None


def is_turned(source: str, above: list[list[str]], corner: list[str], side: list[str], tally: Tally) -> bool:
    """Whether rows are destinations, by the titles, the corner and any heading over or beside the rows.

    They are origins if the file says nothing. A hint to the contrary, or two statements at odds, is a doubt.
    """
    if tally.section.rows:
        return tally.section.rows == "destinations"
    said = {_stated(text[:300]) for row in (*above, corner) for text in row if text}
    headed = {end_named(text) for text in side} - {None}
    is_hinted = False
    for row in above:  # a banner over the columns. The `From` of `From, 07:00` is none
        side_text, banner = " ".join(row[: len(corner)]), " ".join(dict.fromkeys(row[len(corner) :]))
        if (end := end_named(banner)) is not None:
            said.add(not end)
        is_alone = not banner.strip() and end_named(side_text) is False and key(side_text) != "source"
        is_hinted |= is_alone or bool(re.search(_STEMS, banner.lower()) and _ends(banner[:300]) == [False])
    for text in corner:  # over a second heading, pandas puts the name of the columns here
        if not headed and _stated(text[:300]) is None and (ends := _ends(text[:300])):
            if not ends[0] or end_named(text):
                said.add(ends[0])
            is_hinted = True
    said = (said | headed) - {None}
    if len(said) > 1 or (is_hinted and not said):
        cause = f"{source}: the matrix's headings leave it open whether its `rows` are origins."
        raise either(cause, "rows", ["origins", "destinations"])
    if not said and (split := [text for text in corner if "\\" in text]):
        tally.cautions.append(
            f"The matrix's rows were taken for origins. If its corner, {split[0][:60]}, says otherwise, "
            'write rows = "destinations" under [demand].'
        )
    return True in said
