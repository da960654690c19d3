"""HTML and SVG in which any text that is not `Markup` is escaped."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

from markupsafe import Markup

NONE = Markup("")


def tag(name: str, /, *children: Any, **attributes: Any) -> Markup:
    """A child may be text, markup, None or many of those. An attribute's _ stands for a hyphen."""
    written = NONE.join(
        Markup(' {}="{}"').format(key.rstrip("_").replace("_", "-"), _attribute(value))
        for key, value in attributes.items()
        if value is not None
    )
    return Markup("<{0}{1}>{2}</{0}>").format(name, written, joined(children))


def joined(children: Iterable[Any]) -> Markup:
    return NONE.join(
        joined(child) if isinstance(child, Iterable) and not isinstance(child, str) else child
        for child in children
        if child is not None
    )


def _attribute(value: Any) -> Any:
    return f"{value:.1f}".removesuffix(".0") if isinstance(value, float) else value


def section(key: str, title: str, *children: Any) -> Markup:
    return tag("section", tag("h2", title), *children, id=key)


def remark(*children: Any) -> Markup:
    return tag("p", *children, class_="remark")


def caution(text: str) -> Markup:
    return tag("p", text, class_="caution")


def card(title: str, value: str, unit: str, note: str) -> Markup:
    """One figure, set large. Cards stand in a `dl` of class cards."""
    return tag("div", tag("dt", title), tag("dd", tag("b", value), " ", unit, tag("small", note)))


def shortened(name: str, most: int) -> Markup:
    """For SVG text. The whole name shows under the pointer."""
    if len(name) <= most:
        return joined([name])
    return joined([tag("title", name), name[: most - 1] + "\N{HORIZONTAL ELLIPSIS}"])


def table(
    heads: Sequence[tuple[str, str]],
    rows: Iterable[Sequence[Any]],
    texts: Sequence[int] = (0,),
    total: Sequence[Any] | None = None,
) -> Markup:
    """A head is a title and a unit. The columns in `texts` hold words, and the others numbers."""

    def line(kind: str, cells: Iterable[Any]) -> Markup:
        return tag(
            "tr",
            (
                tag(kind, cell, class_="text" if at in texts else None)
                for at, cell in enumerate(cells)
            ),
        )

    head = line("th", ([title, tag("small", unit) if unit else None] for title, unit in heads))
    body = tag("tbody", (line("td", row) for row in rows))
    foot = tag("tfoot", line("td", total)) if total else None
    return tag("div", tag("table", tag("thead", head), body, foot), class_="table")
