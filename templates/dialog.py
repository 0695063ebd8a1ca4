"""The dialog, before any platform has shaped it: every form is one, and so is Details.

An adapter draws a `Dialog`, and reads what the person does with it back as an `Action`.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any, Literal, NamedTuple

from bot.domain.approvals.policy import Verdict
from bot.domain.deliveries.delivery import Ref
from templates.fields import Field

# How much of the request a vote form showed. `pages`: the last of several web pages. `title`: an early release's form.
Shows = Literal["all", "part", "pages", "title"]

TICKED = "true"  # the text of a checkbox that is ticked


class ControlKind(StrEnum):
    LINE = "line"
    TEXT = "text"  # several lines
    DATE = "date"
    DATE_TIME = "date_time"  # see pickers.py
    SELECT = "select"
    MULTI_SELECT = "multi_select"
    RADIO = "radio"
    CHECKBOX = "checkbox"
    PEOPLE = "people"


@dataclass(frozen=True)
class Control:
    """One input of a dialog. All that it holds is text; several choices have commas between them."""

    id: str
    kind: ControlKind
    label: str
    text: str = ""
    hint: str = ""
    required: bool = False
    options: Mapping[str, str] = field(default_factory=dict)  # labels, by value
    most: int | None = None  # characters, or people
    if_blank: str = ""  # what a client that checks for itself says when this is left empty
    has_focus: bool = False
    from_caller: bool = False  # its words are a caller's, and must not be taken for markup
    error: str = ""
    is_code: bool = False  # as in `Input`


class Cursor(NamedTuple):
    """Where a page of Details starts."""

    field: int = 0
    character: int = 0


FIRST_PAGE = Cursor()


@dataclass(frozen=True)
class Button:
    name: str  # its label in words.j2, and the `Action.name` that it sends
    page: Cursor | None = None  # for one that turns the page of Details
    revealed: bool = False
    label: str = ""  # in place of that of its name


@dataclass(frozen=True)
class Draft:
    """A form in use. It travels with the form, and with any Details opened from that, so the server keeps nothing."""

    kind: Verdict | Literal["ask", "away", "question", "reply", "hand_over"]
    subject: str  # the approval's uid; for ask, a nonce that makes a repeated submission one approval; for away, none
    card: Ref | None = None  # the card that the form was opened from
    shows: Shows = "title"
    revision: int = 0  # of the approval, as the form showed it
    typed: Mapping[str, str] = field(default_factory=dict)  # by control
    drawing: int = 0  # how often the form has been drawn again
    entered: tuple[str, ...] = ()  # the controls that this drawing filled with what the reviewer had entered
    asking: str = ""  # for ask: which of the forms in bot/usecases/by_hand.py this is

    def as_json(self) -> dict[str, Any]:
        return vars(self) | {"card": self.card and vars(self.card)}


@dataclass(frozen=True)
class Dialog:
    name: str  # its heading's label in words.j2
    subject: str  # as in `Draft`
    draft: Draft | None = None
    message: str = ""  # what is wrong, above all else
    title: str = ""  # stands in for `fields` where a platform must redraw the dialog without the database
    preface: str = ""  # a quiet line above the fields
    fields: tuple[Field, ...] = ()
    left_out: str = ""  # what the fields do not show, where that must be noticed
    postscript: str = ""  # a quiet line below the fields
    about_controls: str = ""
    controls: tuple[Control, ...] = ()
    submit: str | None = None  # the label of the button that submits a form
    buttons: tuple[Button, ...] = ()


@dataclass(frozen=True)
class Action:
    """A press of a button on a card, in a queue or in a dialog."""

    name: str  # the button's, or SUBMIT
    subject: str  # as in `Draft`
    draft: Draft | None = None
    page: Cursor = FIRST_PAGE
    revealed: bool = False
    showed_all: bool = False  # the button says that its card holds the whole request


SUBMIT = "submit"


@dataclass(frozen=True)
class Reply:
    """Words for the one person who acted."""

    text: str
    keeps_form_open: bool = False  # with what was typed in it, for a second try
    control: str | None = None  # the control of that form that the words are about
    redrawn: Dialog | None = None  # that form, with what was typed and its errors, if it could be drawn
