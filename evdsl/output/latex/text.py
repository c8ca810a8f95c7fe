"""Escape users' text as ASCII that TeX prints literally, using only the fonts that every installation has."""

import re
import unicodedata

_ACCENTS = dict(zip("\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327", "`'^~=u.\"rHvc"))
_GREEK = (
    "alpha beta gamma delta varepsilon zeta eta theta iota kappa lambda mu nu xi pi rho varsigma sigma tau upsilon "
    "varphi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"
)
_SIGNS = {"≤": "le", "≥": "ge", "×": "times", "±": "pm", "·": "cdot", "→": "to", "µ": "mu", "∞": "infty"}
_LETTERS = {"ß": "ss", "æ": "ae", "Æ": "AE", "œ": "oe", "Œ": "OE", "ø": "o", "Ø": "O", "ł": "l", "Ł": "L", "ı": "i"}
GREEK = {letter: f"\\{name}" for letter, name in zip("αβγδεζηθικλμνξπρςστυφχψωΓΔΘΛΞΠΣΥΦΨΩ", _GREEK.split())}
_SPELLED = {
    **{letter: rf"\texttt{{\upshape\char{ord(letter)}}}" for letter in '\\{}$^~<>|"'},
    **{letter: f"\\{letter}" for letter in "%&#_"},
    # Braces keep these from joining their neighbours, or the command before them.
    **{letter: f"{{{letter}}}" for letter in "[]*"},
    **{letter: f"{letter}{{}}" for letter in "-`'"},
    **{letter: rf"\ensuremath{{{command}}}" for letter, command in GREEK.items()},
    **{letter: rf"\ensuremath{{\{name}}}" for letter, name in _SIGNS.items()},
    **{letter: rf"{{\{name}}}" for letter, name in _LETTERS.items()},
    **{"–": "--{}", "—": "---{}", "‘": "`{}", "’": "'{}", "“": "``{}", "”": "''{}", "\u00a0": "~", "…": r"\dots{}"},
    **{"°": r"\ensuremath{{}^\circ}", "²": r"\ensuremath{{}^2}", "³": r"\ensuremath{{}^3}"},
}
_MARKS = {accent: mark for mark, accent in _ACCENTS.items()}
_UNSPELLED = {tex: letter for letter, tex in reversed(_SPELLED.items())}
_ESCAPE = re.compile(
    "|".join(map(re.escape, sorted(_UNSPELLED, key=len, reverse=True)))
    + rf"|\\(?P<accent>[{re.escape(''.join(_MARKS))}])\{{(?P<base>[A-Za-z])\}}"
    + r"|\\texttt\{\\upshape<U\+(?P<point>[0-9A-F]+)>\}"
)


def escaped(text: str) -> str:
    """Escape text for TeX. A character that the fonts lack is printed as its code point, so names stay distinct."""
    return "".join(map(_letter, unicodedata.normalize("NFC", text)))


def unescaped(tex: str) -> str:
    """The text that `escaped` was given."""

    def letter(found: re.Match[str]) -> str:
        if found["point"]:
            return chr(int(found["point"], 16))
        return found["base"] + _MARKS[found["accent"]] if found["base"] else _UNSPELLED[found[0]]

    return unicodedata.normalize("NFC", _ESCAPE.sub(letter, tex))


def width(text: str) -> float:
    """The rough width of text in points, in a 10-point font."""
    return sum(map(_width, text))


def _letter(letter: str) -> str:
    if letter in _SPELLED:
        return _SPELLED[letter]
    if " " <= letter <= "~":
        return letter
    parts = unicodedata.normalize("NFD", letter)
    base = parts[0]
    mark = parts[1:]
    if base.isascii() and base.isalpha() and mark in _ACCENTS:
        return f"\\{_ACCENTS[mark]}{{{base}}}"
    return rf"\texttt{{\upshape<U+{ord(letter):04X}>}}"


def _width(letter: str) -> float:
    if "<U+" in _letter(letter):
        return 44
    if letter in "mwMW%@&":
        return 9
    return 3.4 if letter in "fijlrt.,:;!'()[] " else 7.4 if letter.isupper() else 5.6 if letter in "bdhnpu" else 5
