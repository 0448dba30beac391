"""Tables, notes and errors as HTML. Every label goes in as text."""

import traceback
from collections.abc import Callable, Sequence
from functools import wraps

from htmltools import Tag, TagChild, tags
from shiny import render
from shiny.types import SilentException

from stratalens.app.remedies import for_the_app
from stratalens.app.views import Grid
from stratalens.app.visitor import Waiting
from stratalens.app.worker import Failure
from stratalens.core.errors import InputError

_ROWS_IN_VIEW = 20  # as app.css has it


def hint(text: str) -> Tag:
    return tags.p(text, class_="hint")


def problem(error: Exception) -> Tag:
    """What is shown in the place of something that could not be made."""
    if isinstance(error, Waiting):
        return hint(str(error))
    if isinstance(error, InputError):
        return tags.div(for_the_app(str(error)), class_="alert alert-danger", role="alert")
    if not isinstance(error, Failure):
        traceback.print_exception(error)
    text = str(error) if isinstance(error, Failure) else f"{type(error).__name__}: {error}"
    return tags.div(
        tags.strong("Something unexpected went wrong. "), text, class_="alert alert-danger", role="alert"
    )


def shown(build: Callable[[], TagChild]) -> render.ui:
    """An output that shows its error, or what it waits for."""

    @wraps(build)
    def guarded() -> TagChild:
        try:
            return build()
        except SilentException:
            raise
        except Exception as error:
            return problem(error)

    return render.ui(guarded)


def if_ready[T](get: Callable[[], T]) -> T | None:
    """A value, or None if it is awaited or failed. Only for where another output shows the reason."""
    try:
        return get()
    except Exception:
        return None


def notes(lines: Sequence[str]) -> Tag | None:
    return tags.ul([tags.li(for_the_app(line)) for line in lines], class_="notes") if lines else None


def table(grid: Grid) -> Tag:
    def row(cell: Callable[..., Tag], texts: Sequence[str]) -> Tag:
        kinds = ["number" if numeric else None for numeric in grid.numeric]
        return tags.tr([cell(text, class_=kind) for text, kind in zip(texts, kinds, strict=True)])

    cells = tags.table(
        tags.thead(row(tags.th, grid.headings)), tags.tbody([row(tags.td, each) for each in grid.rows])
    )
    shown = (
        f"These are the first {len(grid.rows):,} of " if len(grid.rows) < grid.total else "Scroll for all "
    )
    return tags.div(
        tags.p(grid.caption, class_="caption") if grid.caption else None,
        tags.div(cells, class_="scroll", tabindex=0),
        [hint(line) for line in [f"{shown}{grid.total:,} rows."] * (grid.total > _ROWS_IN_VIEW) + grid.notes],
    )
