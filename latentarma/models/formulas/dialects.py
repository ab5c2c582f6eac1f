"""What people write in formulas who learnt them in R, and how it is written here."""

import ast
import re

from latentarma.errors import InputError, listing

STRING_OR_QUOTED_NAME = re.compile(r"""'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*"|`([^`]*)`""")
CALL = re.compile(r"(?<![\w.])([A-Za-z][\w.]*)\(")
PYTHON_OPENING = re.compile(r"(?<=\w)\(|\{")
DATE_PARTS = (
    "A formula takes no parts of a date. For a cycle, name the column with time= and use season() or harmonic(), such "
    "as season(7) for the day of the week in daily data; for a trend, use trend(). Or make the part a column, as in "
    "data['dayofweek'] = pd.to_datetime(data['date']).dt.dayofweek."
)
_SMOOTHS = "penalised smooths are not fitted. For a spline with a set number of terms, write cr(x, df=4)."
_REMEDIES = {
    ("factor", "as.factor", "as.character", "ordered", "as.ordered"): "write C(g) for categories.",
    ("relevel",): "write C(g, Treatment('a')) to choose the reference category.",
    ("interaction",): "write C(g):C(h).",
    ("ns", "rcs"): "write cr(x, df=4) for a natural cubic spline.",
    ("s", "te", "ti", "t2", "lo", "pspline"): _SMOOTHS,
    ("as.numeric", "as.integer"): "a column of numbers needs no conversion, so write its name alone.",
    ("ifelse",): "write where(x > 0, x, 0).",
    ("pmin", "pmax"): "write minimum(x, 0) or maximum(x, 0).",
    ("mean", "median", "sd", "var", "quantile"): "write a summary as a method: x.mean(), x.std() or x.quantile(0.9).",
    ("is.na",): "write I(x.isna()).",
    ("cut",): "make the bands a column, with pandas.cut.",
    ("diff",): "write I(x - lag(x, 1)).",
    ("Lag", "L"): "write lag(x, 1).",
    ("ln",): "write log(x).",
    ("c",): "write a list in square brackets, as [1, 2].",
    ("fourier",): "write harmonic(period, count).",
    ("cbind",): "make the successes the response, and name the column of totals with trials= (--trials).",
    ("ar", "ar1", "arma", "AR", "ARMA"): "give the dependence with order= or process=, and the series with group=.",
    ("year", "month", "weekdays", "wday", "yday", "quarter"): DATE_PARTS[0].lower() + DATE_PARTS[1:],
}
REMEDIES = {name: remedy for names, remedy in _REMEDIES.items() for name in names}
PATTERNS = {
    r"\(\s*1\s*\|[^()]*\)": (
        "for a random level in each group, name the column with group= (--group) and add GroupLevel() to the process, "
        "as in process='ARMA(1, 0) + GroupLevel()'."
    ),
    r"=\s*(?:TRUE|FALSE)\b": "write True or False.",
    r"%in%": "write I((g == 'a') | (g == 'b')).",
    r"\w\$\w": "write the column's name alone, or in backticks if the name holds a $.",
    r"\w::\w": "leave out the name of the package.",
    r"(?:^|[+-])\s*\.\s*(?:$|[+-])": "a dot does not stand for the other columns. Name each.",
}


def _without_quoted(text: str) -> str:
    """With the inside of each string and quoted name blanked, and everything in its place."""
    return STRING_OR_QUOTED_NAME.sub(lambda match: "_" * len(match[0]), text)


def _closing(code: str, start: int) -> int:
    """The place of the bracket that closes the one before `start`."""
    depth = 1
    for place in range(start, len(code)):
        depth += (code[place] in "([{") - (code[place] in ")]}")
        if not depth:
            return place
    return len(code)


def refuse_foreign(text: str) -> None:
    """Name the remedy for whatever only another package's formulas have."""
    code = _without_quoted(text)
    for pattern, remedy in PATTERNS.items():
        if re.search(pattern, code):
            raise InputError(f"Cannot read '{text}': {remedy}")
    for call in CALL.finditer(code):
        if call[1] == "offset":
            inside = text[call.end() : _closing(code, call.end())]
            raise InputError(
                f"Cannot read '{text}': there is no offset() here. Take it out, and give offset={inside!r} (--offset)."
            )
        if call[1] in REMEDIES:
            raise InputError(f"Cannot read '{text}': there is no {call[1]}() here; {REMEDIES[call[1]]}")


def _is_truth(node: ast.expr) -> bool:
    if isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitAnd | ast.BitOr | ast.BitXor):
        return _is_truth(node.left) and _is_truth(node.right)
    return _is_truth(node.operand) if isinstance(node, ast.UnaryOp) else isinstance(node, ast.Compare)


def with_powers(expression: str) -> str:
    """With each ^ as **. It stays Python's exclusive or only between comparisons, where a power would mean nothing.

    The text is changed and not the tree, because ^ binds more loosely than + does.
    """
    code = _without_quoted(expression)
    if "^" not in code:
        return expression
    try:
        nodes = ast.walk(ast.parse(code.strip(), mode="eval"))
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        return expression
    if all(_is_truth(node) for node in nodes if isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitXor)):
        return expression
    return "".join("**" if mark == "^" else letter for letter, mark in zip(expression, code))


def terms_with_powers(terms: str) -> str:
    """`with_powers` inside each call and each pair of braces. Between terms, ^ crosses them."""
    code = _without_quoted(terms)
    pieces = []
    done = 0
    while opening := PYTHON_OPENING.search(code, done):
        start = opening.end()
        end = _closing(code, start)
        pieces += [terms[done:start], with_powers(f"f({terms[start:end]})")[2:-1]]
        done = end
    return "".join([*pieces, terms[done:]])


def idle_power_note(terms: str) -> str | None:
    """x^2, x**2, x*x and x:x cross a term with itself, which leaves it as it was."""
    code = _without_quoted(terms)
    while opening := PYTHON_OPENING.search(code):
        end = _closing(code, opening.end())
        code = code[: opening.end() - 1] + "_" * (end + 2 - opening.end()) + code[end + 1 :]
    for match in re.finditer(r"(?<![\w.])([\w.]+)\s*(?:(?:\^|\*\*)\s*(\d+)|[*:]\s*([\w.]+))", code):
        name = terms[match.start(1) : match.end(1)]
        squared = match[3] is not None and terms[match.start(3) : match.end(3)] == name
        if squared or int(match[2] or 1) > 1:
            return (
                f"In a formula, {terms[match.start() : match.end()]} crosses {name} with itself, and is just {name}. "
                f"For the power, write I({name}^{match[2] or 2})."
            )
    return None


def added_truths_note(tree: ast.AST, text: str) -> str | None:
    """R adds TRUE to TRUE and gets 2. NumPy gets True."""
    for node in ast.walk(tree):
        if (
            isinstance(node, ast.BinOp)
            and isinstance(node.op, ast.Add)
            and all(map(_is_truth, (node.left, node.right)))
        ):
            return (
                f"In {text}, + between two comparisons means 'or', and does not count them. For the count, write "
                "1 * (a > 0) + 1 * (b > 0); for 'or', write |."
            )
    return None


def not_a_column(name: str, columns: list[str]) -> str | None:
    """What may be meant by a name that is none of the `columns`."""
    column, dot, _ = name.partition(".")
    operands = re.split(r"\s*[/^*+]+\s*", name)
    if name == "pi":
        return "For the number, write np.pi; for a wave, harmonic(period)."
    if name == "trend":
        return f"For a trend in time, write trend(). The columns are {listing(columns, 30)}."
    if dot and column in columns and name.endswith(("year", "month", "day", "week", "hour", "quarter")):
        return DATE_PARTS
    if len(operands) > 1 and operands[0] in columns:
        return f"To work it out, write I({name}). For a rate of counts, fit the count with offset= or trials=."
    return None
