"""Field types that the recipe's [zones] and [demand] sections share."""

from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from kimpl.tables.workbooks import cell_text


def listed(value: Any) -> Any:
    """Let one value stand for a list of one."""
    return value if isinstance(value, list | tuple) else [value]


def _text(value: Any) -> Any:
    return cell_text(value).strip() if isinstance(value, str | int | float) else value


Text = Annotated[str, BeforeValidator(_text), Field(min_length=1)]
Texts = Annotated[tuple[Text, ...], BeforeValidator(listed), Field(min_length=1)]
