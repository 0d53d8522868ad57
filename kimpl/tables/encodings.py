"""From bytes to text: the encoding that a file marks or a recipe names, and else UTF-8 or Windows-1252."""

import codecs
import re
from collections.abc import Iterable

CODE_PAGES = (*(f"windows-{page}" for page in (1252, 1250, 1251, 1254, 1257)), "gbk", "cp932", "cp949")
"""Western and Central European, Cyrillic, Turkish, Baltic, Chinese, Japanese (Shift-JIS) and Korean."""

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
# The five bytes that Windows-1252 leaves undefined keep their own codes, so no two texts read as one.
_WINDOWS_1252 = "".join(bytes([code]).decode("cp1252", errors="ignore") or chr(code) for code in range(256))
_HIGH = f"[\x80-\x9f{_WINDOWS_1252[128:]}]"
_CONSONANT = "[b-df-hj-np-tv-z]"
_WESTERN = "|".join(
    [
        "[àáâäåçéëíîóôöúüÿßšž]",  # nearly all of these are the same in Windows-1250
        r"ã(?=[oes]|\b)|õe|(?<![b-df-hj-np-tv-z])ñ(?=[aeiouáéíóú])|(?<=[aeiou])ï|(?<!i)æ(?=\w)|oû|œ(?=u|i)",
        rf"(?<={_CONSONANT})[èêòùû]\b|(?<=[iué]|{_CONSONANT})[èêòùû](?!k)(?={_CONSONANT})|iù\b|\bê(?=t)|ì\b|ø(?![aeiíé])",
        r"(?<![a-z]{2})[ºª°](?![a-z])|(?<=[a-z])[’´](?=\w|\s)|(?<!\S)[–—§€«“„]|[»”](?!\w)|\xa0",
    ]
)


def encoding_of(data: bytes) -> str:
    """The encoding that a byte-order mark gives; else UTF-16 or UTF-8 if it fits; else Windows-1252."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:4096]
    for zeros, others, encoding in ((1, 0, "utf-16-le"), (0, 1, "utf-16-be")):
        if head[zeros::2].count(0) > len(head) / 4 > head[others::2].count(0):
            return encoding
    try:
        codecs.getincrementaldecoder("utf-8")().decode(data)
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8"


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return "".join(_WINDOWS_1252[code] for code in error.object[error.start : error.end]), error.end


codecs.register_error("kimpl-windows-1252", _as_windows_1252)


def decoder_for(data: bytes, encoding: str | None = None) -> codecs.IncrementalDecoder:
    """A decoder for a file that starts with `data`. A byte-order mark overrides `encoding`.

    With neither, what is not UTF-8 is Windows-1252. So a file may mix the two, or show its first accent
    after a million rows.
    """
    shown = encoding_of(data[:4096])
    if shown.startswith(("utf-16", "utf-32")):
        return codecs.getincrementaldecoder(shown)()
    if encoding and shown != "utf-8-sig":
        return codecs.getincrementaldecoder(encoding)()
    return codecs.getincrementaldecoder("utf-8-sig")("kimpl-windows-1252")


def not_western(texts: Iterable[str]) -> list[str]:
    """The texts with an accent that stands where no Western European language puts it.

    Another code page read as Windows-1252 seldom passes: Plzeň becomes `Plzeò`, and Центр `Öåíòð`. Icelandic
    shares the codes of ð, þ and ý with Turkish letters, so they pass only among accents that Turkish lacks.
    """
    texts = list(texts)
    whole, western = " ".join(texts).lower(), _WESTERN
    if re.search("[áíóú]", whole) and re.search("[ðþ]", whole):
        western += r"|(?<=\w)ð|þ(?=[aeiouyáéíóúýæöjrv])|ý"
    garbled = rf"{_HIGH}{{4}}|(?<!\w){_HIGH}{{2,}}(?!\w)"
    return [
        text
        for text in texts
        if re.search(garbled, text) or re.search(_HIGH, re.sub(western, "", text.lower()))
    ]
