"""Fixed-width reports, in which a cell may hold single blanks or be blank."""

import re

WIDE_GAP = "  "  # as a delimiter: a run of two blanks or more
_PHRASE = re.compile(r"\S+(?: \S+)*")
_WORD = re.compile(r"\S+")


def phrases(line: str) -> list[str]:
    return _PHRASE.findall(line)


def with_tabs(text: bytes) -> bytes:
    """The lines with a tab between their phrases."""
    return re.sub(rb"[ \t]{2,}", b"\t", b"\n".join(line.strip() for line in text.splitlines()))


def under(heading: str, delimiter: str, line: str) -> list[str] | None:
    """The cell under each name. None unless every cell starts or ends just where its name does."""
    names = (_PHRASE if delimiter == WIDE_GAP else _WORD).finditer(
        re.sub(r"^[#%/]+", lambda m: " " * len(m[0]), heading)
    )
    spans = [name.span() for name in names]
    starts, ends = ({span[side]: at for at, span in enumerate(spans)} for side in (0, 1))
    cells = [""] * len(spans)
    for phrase in _PHRASE.finditer(line):
        # A minus sign may hang out to the left.
        first = starts.get(phrase.start(), starts.get(phrase.start() + phrase[0].startswith("-")))
        at = ends.get(phrase.end()) if first is None else first
        touched = [span for span in spans if span[0] < phrase.end() and phrase.start() < span[1]]
        if at is None or cells[at] or len(touched) > 1:
            return None
        cells[at] = phrase[0]
    return cells
