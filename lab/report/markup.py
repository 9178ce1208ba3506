"""Building HTML in which every string is text unless `tag` made it."""

import html
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from ..system.terminal import printable

_VOID = {"img", "meta"}


@dataclass(frozen=True)
class Html:
    source: str


Content = Html | str | None


def tag(element: str, /, *children: Content, **attributes: str) -> Html:
    """`class_` stands for class, and `http_equiv` for http-equiv."""
    opening = element + "".join(
        f' {key.rstrip("_").replace("_", "-")}="{html.escape(value)}"'
        for key, value in attributes.items()
    )
    inner = "".join(
        child.source if isinstance(child, Html) else html.escape(printable(child))
        for child in children
        if child is not None
    )
    return Html(f"<{opening}>" if element in _VOID else f"<{opening}>{inner}</{element}>")


def table(titles: Sequence[str], rows: Iterable[Sequence[Content]], class_: str = "") -> Html:
    return tag(
        "table",
        tag("tr", *(tag("th", title) for title in titles)) if titles else None,
        *(tag("tr", *(tag("td", cell) for cell in row)) for row in rows),
        class_=class_,
    )


def card(title: str, *content: Content, note: str | None = None) -> Html:
    return tag(
        "article", tag("h3", title), *content, tag("p", note, class_="note") if note else None
    )


def section(title: str, *cards: Html | None) -> Html | None:
    if not any(cards):
        return None
    return tag("section", tag("h2", title), tag("div", *cards, class_="cards"))


def bar(share: float, colour: str) -> Html:
    style = f"width:{min(max(share, 0.0), 1.0):.1%};background:{colour}"
    return tag("div", tag("div", style=style), class_="bar")
