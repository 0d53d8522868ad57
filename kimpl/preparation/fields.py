"""Field types that the recipe's [zones] and [demand] sections share."""

import codecs
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field

from kimpl.tables.workbooks import cell_text


def listed(value: Any) -> Any:
    """Let one value stand for a list of one."""
    return value if isinstance(value, list | tuple) else [value]


def _text(value: Any) -> Any:
    return cell_text(value).strip() if isinstance(value, str | int | float) else value


def _encoding(name: str) -> str:
    try:
        b"a,1 ".decode(name, errors="ignore")
    except (LookupError, ValueError):
        raise ValueError(
            'this is no encoding. Write one such as "windows-1250", "gbk" or "shift_jis"'
        ) from None
    return "cp932" if codecs.lookup(name).name == "shift_jis" else name  # Windows' form holds more characters


Cell = Annotated[str, BeforeValidator(_text)]
Text = Annotated[str, BeforeValidator(_text), Field(min_length=1)]
Encoding = Annotated[Text, AfterValidator(_encoding)]
Texts = Annotated[tuple[Text, ...], BeforeValidator(listed), Field(min_length=1)]
