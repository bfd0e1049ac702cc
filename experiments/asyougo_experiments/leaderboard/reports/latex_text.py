"""Users' text in LaTeX: it prints as typed, with no package, and none of it is obeyed."""

# ruff: noqa: RUF001 (characters that look alike are this file's subject)

import re
import unicodedata

from asyougo_experiments import files

# Typewriter fonts have each of these at its ASCII code, which the usual roman font does not.
_BY_CODE = '\\{}_^~<>|"'
# LaTeX reads these as they are, in UTF-8.
_AS_TYPED = (
    "ßẞæÆøØœŒŁłıĲĳȘșȚțǢǣƒﬀﬁﬂﬃﬄ‐‑‒–—―‘’“”¡¿…•·§¶†‡‖※‽°℃µ℧‰‱¹²³¼½¾⁄÷¬¦ªº¨¯´¸ˆˇ˜˘˙˝"
    "©®™℠℗℞№℮¢£¤¥€฿₡₤₦₩₫₱←↑→↓⟨⟩◦◯♪␢␣"
)
_ONLY_IN_T1 = "ĄąĘęĮįŲųǪǫÐðĐđÞþŊŋ«»‹›‚„˛"  # T1 is LaTeX's font encoding for Europe
_MATHS = {
    "αβγδεϵζηθϑικλμνξπρσςτυφϕχψω": "alpha beta gamma delta varepsilon epsilon zeta eta theta "
    "vartheta iota kappa lambda mu nu xi pi rho sigma varsigma tau upsilon varphi phi chi psi "
    "omega",
    "ΓΔΘΛΞΠΣΥΦΨΩ": "Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega",
    "±∓×⋅∗≤≥≠≈∼≃≡≪≫∝∞": "pm mp times cdot ast leq geq neq approx sim simeq equiv ll gg propto "
    "infty",
    "∈∉⊂⊆∪∩∅∀∃∧∨∂∇∆√": "in notin subset subseteq cup cap emptyset forall exists wedge vee "
    "partial nabla Delta surd",
    "∑∏∫↔⇐⇒⇔ℓ": "sum prod int leftrightarrow Leftarrow Rightarrow Leftrightarrow ell",
}
_SPELLINGS = {
    **{letter: letter for letter in _AS_TYPED},
    **{letter: rf"{{\fontencoding{{T1}}\selectfont {letter}}}" for letter in _ONLY_IN_T1},
    **{
        letter: rf"$\{name}$"
        for letters, names in _MATHS.items()
        for letter, name in zip(letters, names.split(), strict=True)
    },
    **dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο", "ABEZHIKMNOPTXo", strict=True)),  # Greek, set as Latin
    **{letter: rf"\texttt{{\char{ord(letter)}}}" for letter in _BY_CODE},
    **{letter: rf"\{letter}" for letter in "&%#$"},
    "'": r"\textquotesingle{}",
    "`": r"\textasciigrave{}",
    "−": "$-$",
}
# Grave, acute, circumflex, tilde, macron, breve, diaeresis, ring, caron, dot, double acute.
_ABOVE = "\u0300\u0301\u0302\u0303\u0304\u0306\u0308\u030a\u030c\u0307\u030b"
_BELOW = "\u0327\u0323\u0331"  # cedilla, dot, macron
_ACCENTS = dict(zip(_ABOVE + _BELOW, "`'^~=u\"rv.Hcdb", strict=True))
# The typewriter font has other signs in the places of these.
_NOT_IN_TYPEWRITER = re.compile(r"[Łł‒–—―“”˙˝]|\\[.H]\{\\?\w\}")


def spelt(text: str) -> str:
    """The characters that will be printed. One that LaTeX lacks becomes its code."""
    letters = unicodedata.normalize("NFC", files.printable(text))
    return "".join(each if _spelling(each) else f"(U+{ord(each):04X})" for each in letters)


def escape(text: str) -> str:
    """The LaTeX that prints `spelt(text)`."""
    escaped = "".join(map(_spelling, spelt(text)))
    # Or two would join into one glyph, as -- does.
    escaped = re.sub(r"[-–](?=-)|,(?=,)|’(?=’)|[‘!?](?=‘)", r"\g<0>{}", escaped)
    return re.sub(r"(?<= ) ", r"\\ ", escaped)


def typewriter(escaped: str) -> str:
    """Escaped text in the typewriter font."""
    escaped = _NOT_IN_TYPEWRITER.sub(r"\\textrm{\g<0>}", escaped)
    return rf"\texttt{{{escaped}}}"


def _spelling(letter: str) -> str:
    """The LaTeX for one character, or nothing if there is none."""
    if letter in _SPELLINGS:
        return _SPELLINGS[letter]
    if letter.isascii():
        return letter
    parts = unicodedata.normalize("NFD", letter)
    base, accent = parts[0], parts[1:]
    if not (base.isascii() and base.isalpha() and accent in _ACCENTS):
        return ""
    if base in "ij" and accent in _ABOVE:
        base = rf"\{base}"  # without its dot
    return rf"\{_ACCENTS[accent]}{{{base}}}"
