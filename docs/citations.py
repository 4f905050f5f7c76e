"""Turn mentions such as "Zou and Hastie (2005)" into links to the page of references."""

import re
from functools import cache
from pathlib import Path

from docutils.nodes import make_id

ENTRY = re.compile(r"^- (?P<authors>.+?) \((?P<year>\d{4})\)\. ", re.MULTILINE)
SURNAME = re.compile(r"(?:^|\., |\. and )([^,.]+), (?=[A-Z]\.)")
# Code, formulas, links, headings and HTML, in which nothing is to be linked.
UNTOUCHED = r"```(?s:.*?)```|`[^`]*`|\$\$(?s:.*?)\$\$|\$[^$]*\$|\[[^]]*\]\([^)]*\)|^#.*|^<.*"


def label(entry: re.Match[str]) -> str:
    return make_id(" ".join(["ref", *SURNAME.findall(entry["authors"])[:2], entry["year"]]))


def with_targets(references: str) -> str:
    """The page of references, with each item of its lists as a paragraph that can be linked to."""
    return ENTRY.sub(lambda entry: f"\n({label(entry)})=\n{entry[0][2:]}", references)


def mention(entry: re.Match[str]) -> str:
    """A pattern for the authors' names, where the year follows them, perhaps after a title or a venue."""
    names, year = SURNAME.findall(entry["authors"]), entry["year"]
    first, *others = (r"\s+".join(map(re.escape, name.split())) for name in names)
    forms = [rf"{first}\s+et\s+al\.", rf"{first}\s+and\s+colleagues"] if others or "et al" in entry[0] else []
    forms.append(r",\s+".join([first, *others[:-1]]) + "".join(rf"\s+and\s+{last}" for last in others[-1:]))
    then = rf"\s+\({year}\)|(?=(?:'s)?,?\s+(?:\([^()]{{0,160}}?|[^().]{{0,30}}?)?{year}\b)"
    return rf"(?i:{'|'.join(forms)})(?:{then})"


@cache
def known() -> tuple[re.Pattern[str], list[str]]:
    entries = list(ENTRY.finditer(Path(__file__).with_name("references.md").read_text(encoding="utf-8")))
    mentions = "|".join(f"({mention(entry)})" for entry in entries)
    return re.compile(rf"{UNTOUCHED}|\b(?=\w)(?:{mentions})", re.MULTILINE), list(map(label, entries))


def link_mentions(markdown: str) -> str:
    """`markdown` with a link on each mention of a work that the references list."""
    if not re.search(r"\b(19|20)\d\d\b", markdown):
        return markdown
    pattern, labels = known()
    return pattern.sub(lambda m: f"[{m[0]}](#{labels[m.lastindex - 1]})" if m.lastindex else m[0], markdown)
