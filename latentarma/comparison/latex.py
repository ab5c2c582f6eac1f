"""Text as LaTeX that pdflatex prints with no further package."""

import re
import unicodedata

GREEK = (
    "alpha beta gamma delta varepsilon zeta eta theta iota kappa lambda mu nu xi o pi rho varsigma sigma tau upsilon "
    "phi chi psi omega"
)
GREEK_CAPITALS = "A B Gamma Delta E Z H Theta I K Lambda M N Xi O Pi P - Sigma T Upsilon Phi X Psi Omega"
MATHEMATICS = {
    "±": r"\pm", "∓": r"\mp", "×": r"\times", "÷": r"\div", "≤": r"\le", "≥": r"\ge", "≠": r"\ne", "≈": r"\approx",
    "≡": r"\equiv", "∼": r"\sim", "∝": r"\propto", "≪": r"\ll", "≫": r"\gg", "−": "-", "′": "'", "″": "''",
    "°": r"^\circ", "∘": r"\circ", "·": r"\cdot", "⋅": r"\cdot", "•": r"\bullet", "∞": r"\infty", "√": r"\surd",
    "∑": r"\sum", "∏": r"\prod", "∫": r"\int", "∂": r"\partial", "∆": r"\Delta", "∈": r"\in", "→": r"\rightarrow",
    "←": r"\leftarrow", "↔": r"\leftrightarrow", "↑": r"\uparrow", "↓": r"\downarrow", "⇒": r"\Rightarrow",
    "ℓ": r"\ell", "¬": r"\neg", "ϵ": r"\epsilon", "ϑ": r"\vartheta", "ϕ": r"\phi", "⩽": r"\le", "⩾": r"\ge",
}  # fmt: skip
# LaTeX's first font encoding lacks these.
IN_T1 = {
    "ð": r"\dh", "Ð": r"\DH", "þ": r"\th", "Þ": r"\TH", "đ": r"\dj", "Đ": r"\DJ", "ŋ": r"\ng", "Ŋ": r"\NG",
    "«": r"\guillemotleft", "»": r"\guillemotright", "‹": r"\guilsinglleft", "›": r"\guilsinglright",
    "„": r"\quotedblbase", "‚": r"\quotesinglbase",
}  # fmt: skip
COMMANDS = {
    "~": "textasciitilde", "^": "textasciicircum", "\\": "textbackslash", "<": "textless", ">": "textgreater",
    "|": "textbar", "`": "textasciigrave", "ł": "l", "Ł": "L", "ø": "o", "Ø": "O", "æ": "ae", "Æ": "AE", "œ": "oe",
    "Œ": "OE", "ß": "ss", "ı": "i", "–": "textendash", "—": "textemdash", "‒": "textendash", "…": "dots",
    "‘": "textquoteleft", "’": "textquoteright", "ʼ": "textquoteright", "ʻ": "textquoteleft", "“": "textquotedblleft",
    "”": "textquotedblright", "£": "pounds", "€": "texteuro", "¥": "textyen", "¢": "textcent", "§": "S", "¶": "P",
    "†": "dag", "‡": "ddag", "©": "copyright", "®": "textregistered", "‰": "textperthousand",
    "¡": "textexclamdown", "¿": "textquestiondown",
}  # fmt: skip
ACCENTS = dict(zip("\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c", "`'^~=u.\"rHv"))
ACCENTS_BELOW = {"\u0323": "d", "\u0326": "textcommabelow", "\u0327": "c", "\u0328": "k", "\u0331": "b"}
MATHEMATICAL_ACCENTS = {
    "\u0300": "grave", "\u0301": "acute", "\u0302": "hat", "\u0303": "tilde", "\u0304": "bar", "\u0306": "breve",
    "\u0307": "dot", "\u0308": "ddot",
}  # fmt: skip
SCRIPTS = {"<super>": "^", "<sub>": "_"}


def _in_t1(code: str) -> str:
    return rf"{{\fontencoding{{T1}}\selectfont{code}}}"


def _greek(first: str, names: str) -> dict[str, str]:
    return {chr(ord(first) + k): f"$\\{name}$" if name[1:] else name for k, name in enumerate(names.split())}


CHARACTERS = {
    **{sign: f"\\{sign}" for sign in "&%$#_{}"},
    **{sign: f"{{{sign}}}" for sign in "[]*"},
    **{sign: f"\\{name}{{}}" for sign, name in COMMANDS.items()},
    **{sign: f"${code}$" for sign, code in MATHEMATICS.items()},
    **{sign: _in_t1(code) for sign, code in IN_T1.items()},
    **_greek("α", GREEK),
    **_greek("Α", GREEK_CAPITALS),
    **{'"': r"\texttt{\char34}", "‐": "-", "⁄": "/"},
}


def _with_accents(letter: str, marks: str) -> str | None:
    code = _character(letter)
    if code is not None and code.startswith("$"):
        if not set(marks) <= set(MATHEMATICAL_ACCENTS):
            return None
        return (
            "$" + "".join(f"\\{MATHEMATICAL_ACCENTS[mark]}{{" for mark in marks) + code[1:-1] + "}" * len(marks) + "$"
        )
    if code is None or not set(marks) <= {*ACCENTS, *ACCENTS_BELOW}:
        return None
    if letter in "ij" and set(marks) & set(ACCENTS):
        code = f"\\{letter}"
    code = f"\\{(ACCENTS | ACCENTS_BELOW)[marks[0]]}{{{code}}}"
    # In text TeX sets one accent on a letter, and Vietnamese needs two.
    for mark in marks[1:]:
        if mark not in MATHEMATICAL_ACCENTS:
            return None
        code = f"$\\{MATHEMATICAL_ACCENTS[mark]}{{\\mbox{{{code}}}}}$"
    return _in_t1(code) if "\u0328" in marks else code


def _character(sign: str) -> str | None:
    if sign in CHARACTERS:
        return CHARACTERS[sign]
    if " " <= sign <= "~":
        return sign
    if sign.isspace():
        return " "
    if unicodedata.category(sign) in ("Cc", "Cf"):
        return ""
    # Such as a superscript, the micro sign, a ligature or a fraction.
    plain = unicodedata.normalize("NFKC", sign)
    if plain == sign:
        return None
    if fraction := re.fullmatch(r"(\d+)\u2044(\d+)", plain):
        return rf"$\frac{{{fraction[1]}}}{{{fraction[2]}}}$"
    script = SCRIPTS.get(unicodedata.decomposition(sign).partition(" ")[0])
    return rf"${script}{{\mbox{{\scriptsize {escaped(plain)}}}}}$" if script else escaped(plain)


def escaped(text: str) -> str:
    """A script that pdflatex lacks, such as Chinese, is left to XeLaTeX or LuaLaTeX, and otherwise shown by number."""
    parts = []
    for letter, marks in re.findall("(.)([\u0300-\u036f]*)", unicodedata.normalize("NFD", text), re.DOTALL):
        whole = unicodedata.normalize("NFC", letter + marks)
        code = _with_accents(letter, marks) if marks and whole not in CHARACTERS else _character(whole)
        if code is None:
            numbers = " ".join(f"U+{ord(sign):04X}" for sign in whole)
            native = whole if ord(letter) > 127 or letter.isalnum() else numbers
            code = rf"{{\ifdefined\Umathchar {native}\else [{numbers}]\fi}}"
        parts.append(code)
    # Two hyphens would make a dash.
    return re.sub("-(?=-)", "-{}", "".join(parts))
