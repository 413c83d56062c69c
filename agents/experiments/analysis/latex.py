"""Any text as ASCII that LaTeX compiles, with any engine and without packages."""

import re
import unicodedata

_COMMANDS = {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    # After a row's closing \\, these two would be read as its options.
    "[": "{[}",
    "*": "{*}",
    "…": r"\dots{}",
    "–": "--",
    "—": "---",
    "‘": "`",
    "’": "'",
    "“": "``",
    "”": "''",
    "−": "$-$",
    "′": "$'$",
    "°": r"$^\circ$",
    "⁄": "/",
}
_COMMANDS |= {symbol: "\\" + symbol for symbol in "&%$#_{}"}


def _named(characters: str, names: str, form: str) -> dict[str, str]:
    return {c: form % name for c, name in zip(characters, names.split(), strict=True)}


_COMMANDS |= _named("ßæÆœŒøØłŁı§", "ss ae AE oe OE o O l L i S", r"\%s{}")
_COMMANDS |= _named("ΑΒΕΖΗΙΚΜΝΟΡΤΧο", "A B E Z H I K M N O P T X o", "%s")
_COMMANDS |= _named(
    "αβγδεζηθικλμνξπρςστυφχψωΓΔΘΛΞΠΣΥΦΨΩϵϕϑ",
    "alpha beta gamma delta varepsilon zeta eta theta iota kappa lambda mu nu xi pi rho varsigma "
    "sigma tau upsilon varphi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi "
    "Omega epsilon phi vartheta",
    r"$\%s$",
)
_COMMANDS |= _named(
    "±×÷·≤≥≠≈∼∞√∑∂∇∈∝→←↔↑↓†‡ℓ⋆•",
    "pm times div cdot leq geq neq approx sim infty surd sum partial nabla in propto rightarrow "
    "leftarrow leftrightarrow uparrow downarrow dagger ddagger ell star bullet",
    r"$\%s$",
)
_ACCENTS = _named(
    "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0323\u0327",
    "` ' ^ ~ = u . \" r H v d c",
    "\\%s",
)
_SCRIPTS = {"<super>": r"\textsuperscript", "<sub>": r"\textsubscript"}


def as_latex_text(text: str) -> str:
    """Greek letters, accents and common symbols are typeset. Others show as in [U+4E2D]."""
    letters: list[str] = []
    for character in text:
        if character in _ACCENTS and letters:
            letters[-1] = f"{_ACCENTS[character]}{{{letters[-1]}}}"
        else:
            letters.append(_character(character))
    return "".join(letters)


def _character(character: str) -> str:
    if character in _COMMANDS or character.isascii():
        return _COMMANDS.get(character, character)
    # Unicode spells many characters as simpler ones, such as é as e and an accent.
    spelling = unicodedata.decomposition(character)
    if not spelling:
        return f"{{[}}U+{ord(character):04X}]"
    simpler = as_latex_text("".join(chr(int(c, 16)) for c in re.findall("[0-9A-F]{4,}", spelling)))
    script = _SCRIPTS.get(spelling.split()[0])
    return f"{script}{{{simpler}}}" if script else simpler
