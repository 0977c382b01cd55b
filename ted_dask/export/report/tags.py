"""HTML that is escaped unless it was built here, so that users' text can only stay text."""

import html
from collections.abc import Iterable

from ted_dask.model.wording import visible


class Html(str):
    """Finished markup."""


def markup(content: object) -> Html:
    """Markup as it is, text and numbers escaped, and any other iterable piece by piece."""
    if isinstance(content, Html):
        return content
    if isinstance(content, Iterable) and not isinstance(content, str):
        return Html("".join(map(markup, content)))
    text = f"{content:.6g}" if isinstance(content, float) else str(content)
    return Html(html.escape(visible(text)))


def tag(name: str, /, *content: object, **attributes: object) -> Html:
    """In attributes' names `_` stands for `-`, and is dropped at the end, as in `class_`."""
    given = "".join(
        f' {key.rstrip("_").replace("_", "-")}="{markup(value)}"'
        for key, value in attributes.items()
        if value != ""
    )
    return Html(f"<{name}{given}>{markup(content)}</{name}>")
