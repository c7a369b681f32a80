"""The sections of an LP file: where each begins, its tokens, and what may not stand in it."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterator
from itertools import chain

from pdcut_dask.files.cleaning import SEVERAL_OBJECTIVES, USER_CUTS
from pdcut_dask.files.lp.squares import split_objective
from pdcut_dask.files.lp.tokens import NOT_LP_SOLVE, Lexer, Tokens
from pdcut_dask.files.text import TextFile
from pdcut_dask.files.words import quoted

Passage = tuple[str, bytes, int, bytes]

SQUARES = {1.0: "squares", -1.0: "negated squares"}
INTEGER_SECTIONS = ("general", "integer", "binary")
_MUST_BE_EMPTY = {
    "": "expected Minimize or Maximize, with which an LP file begins",
    "end": "unexpected text after End",
    "semi": "semi-continuous variables are not supported",
    "sos": "SOS constraints are not supported",
    "general_constraints": "general constraints are not supported",
    "pwl": "a piecewise-linear objective is not supported",
}
_MULTI_OBJECTIVES = re.compile(rb"[ \t]*multi-objectives?[ \t]*\n", re.IGNORECASE)
_COMMENT = re.compile(rb"\\.*")
# A keyword may share its line with data, unless it then reads as a variable or a label.
_HEADER = re.compile(
    rb"""\n[ \t]*(?=[bBeEgGiIlLmMpPsSuU])(?i:
      (?: (?P<minimize>min(?:imi[sz]e|imum)?) | (?P<maximize>max(?:imi[sz]e|imum)?) ) (?![^\s:])
    | (?P<rows>subject[ \t]+to:?|such[ \t]+that:?|s\.t\.:?|st\.?
              |lazy[ \t]+constraints(?:[ \t]+[123](?=[ \t]*\n))?) (?!\S)
    | (?: (?P<bounds>bounds?) | (?P<general_constraints>general[ \t]+constraints)
        | (?P<general>gen|generals?) | (?P<integer>integers?) | (?P<binary>bin|binary|binaries)
        | (?P<semi>semi(?:s|[- ]continuous)?) | (?P<sos>sos)
        | (?P<pwl>pwlobj) | (?P<user_cuts>user[ \t]+cuts) | (?P<end>end)
      ) (?!\S) (?![ \t]*(?:[-+<=>:]|free\s))
    )""",
    re.VERBOSE,
)
_BLANK_REST_OF_LINE = re.compile(rb"[ \t]*\n")
_READS_AS_VARIABLE = re.compile(rb"[ \t]*(?:[<=>:]|free\s)", re.IGNORECASE)


def tokens_by_section(file: TextFile, lexer: Lexer) -> defaultdict[str, list[Tokens]]:
    """User cuts go with the rows. `Integer` is kept apart from `General`, as solvers disagree on it."""
    parts: defaultdict[str, list[Tokens]] = defaultdict(list)
    previous = ""
    for section, keyword, line, text in _with_whole_objective(_passages(file)):
        if keyword:
            if previous == "end":
                raise file.error(_MUST_BE_EMPTY["end"], line)
            in_list = previous in INTEGER_SECTIONS and section != "end" and lexer.is_column(keyword)
            among_rows = previous == section == "rows" and keyword.lower() == b"st"
            if in_list or among_rows:
                cause = f"{quoted(keyword)} may be a keyword or a variable; rename the variable"
                raise file.error(cause, line)
            if section in ("minimize", "maximize"):
                if parts.keys() & {"minimize", "maximize"}:
                    raise file.error("a second objective is not supported", line)
                if _MULTI_OBJECTIVES.match(text):
                    raise file.error(SEVERAL_OBJECTIVES, line)
                text = text.removeprefix(b":")
        if section in ("minimize", "maximize"):
            for sign, terms, first in split_objective(file, text, line):
                parts[SQUARES.get(sign, section)].append(lexer.tokens(terms, first))
        elif section not in _MUST_BE_EMPTY:
            if section == "user_cuts" and keyword and text.strip():
                file.warn(USER_CUTS)
            parts["rows" if section == "user_cuts" else section].append(lexer.tokens(text, line))
        elif content := text.lstrip():
            cause = NOT_LP_SOLVE if content.startswith((b"/*", b"//")) else _MUST_BE_EMPTY[section]
            raise file.error(cause, line + text.count(b"\n", 0, len(text) - len(content)))
        previous = section
    if previous != "end":
        raise file.error("the file is truncated: it has no End line")
    return parts


def _with_whole_objective(passages: Iterator[Passage]) -> Iterator[Passage]:
    """Its brackets may open in one piece of the file, and close in another."""
    held: list[Passage] = []
    for passage in chain(passages, [None]):
        if held and (passage is None or passage[1]):
            yield (*held[0][:3], b"".join(each[3] for each in held))
            held = []
        if passage and passage[0] in ("minimize", "maximize"):
            held.append(passage)
        elif passage:
            yield passage


def _passages(file: TextFile) -> Iterator[Passage]:
    """Yield a section ('' before the first), its keyword if it begins here, a line, and uncommented text."""
    section, has_warned = "", False
    for line, piece in file.pieces():
        has_warned = has_warned or (file.is_legacy and _warn_of_split_character(file, line, piece))
        text, start, keyword = b"\n" + (_COMMENT.sub(b"", piece) if b"\\" in piece else piece), 1, b""
        for header in _HEADER.finditer(text):
            if _is_header(header, section):
                yield section, keyword, line, text[start : header.start() + 1]
                line += text.count(b"\n", start, header.start() + 1)
                section, keyword, start = str(header.lastgroup), header[0].strip(), header.end()
        yield section, keyword, line, text[start:]


def _warn_of_split_character(file: TextFile, first_line: int, piece: bytes) -> bool:
    """In Shift JIS, GBK and Big5 a character's second byte can be a backslash, which starts a comment."""
    for comment in _COMMENT.finditer(piece):
        if not piece[comment.start() - 1 : comment.start()].isascii():
            line = first_line + piece.count(b"\n", 0, comment.start())
            file.warn(
                f"the backslash in line {line} is taken to start a comment, but may be half of a character, "
                "as the file is not UTF-8; save it as UTF-8"
            )
            return True
    return False


def _is_header(header: re.Match[bytes], section: str) -> bool:
    """Variables and rows may be called `max` or `st`."""
    if _BLANK_REST_OF_LINE.match(header.string, header.end()):
        return True
    if header.lastgroup in ("minimize", "maximize"):
        return section == ""
    if header.lastgroup == "rows":
        is_variable = _READS_AS_VARIABLE.match(header.string, header.end())
        return section in ("", "minimize", "maximize") and not is_variable
    return True
