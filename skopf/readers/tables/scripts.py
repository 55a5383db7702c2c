"""Units of power and energy as they are written in Cyrillic, Chinese, Japanese and Korean."""

# ruff: noqa: RUF001 (these letters are meant)

import re
import unicodedata

_KILO_OR_GIGA = (
    r"(?<![а-я])(?:[кгт]вт|(?:кило|гига)ватт?)|[千吉]瓦|(?:キロ|ギガ)ワット|(?:킬로|기가)와트"
)
# A Cyrillic or Greek M looks the same as the Latin one.
_MEGA = r"(?<![а-я])(?:мвт|мегаватт?)|兆瓦|メガワット|메가와트|[mмμ]w"
_HOUR = r"[ _.*·⋅∙•×-]*(?:(?:ч(?:ас(?:а|ов|ы)?)?|год)(?![а-я])|小?[时時]間?|アワー|시)"
# Thousands, tens of thousands, millions and hundreds of millions.
_MULTIPLE = r"(?:тыс|тис|млн)\.? ?|百?[万萬]|[亿億]"
# A pattern for units that are neither MW nor MWh. It needs re.IGNORECASE.
OTHER_UNIT = (
    rf"(?:(?:{_MULTIPLE})(?:{_KILO_OR_GIGA}|{_MEGA}|kw)|{_KILO_OR_GIGA})(?:{_HOUR}|h)?(?![а-я])"
)
_MW = re.compile(rf"(?:{_MEGA})(?P<hour>{_HOUR})?(?![а-я])", re.IGNORECASE)


def in_latin(text: str) -> str:
    """With MW and MWh spelled so, whichever script they were in."""
    if text.isascii():
        return text
    return _MW.sub(lambda unit: "MWh" if unit["hour"] else "MW", text)


def is_foreign(text: str) -> bool:
    """Whether the text has letters of another script than Latin."""
    letters = filter(str.isalpha, unicodedata.normalize("NFKC", text))
    return any(not unicodedata.name(letter, "").startswith("LATIN") for letter in letters)


def has_foreign_unit(text: str) -> bool:
    units = re.findall(rf"{OTHER_UNIT}|{_MEGA}", text, re.IGNORECASE)
    return any(map(is_foreign, units))
