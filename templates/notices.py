"""Messages that are not cards."""

from dataclasses import dataclass
from datetime import datetime

from bot.domain.approval import CUT, Approval, Status
from templates import card
from templates.fields import Field
from templates.text import cut, visible, within
from templates.words import say


@dataclass(frozen=True)
class Notice:
    headline: str
    state: Status = Status.PENDING
    subject: str = ""
    notes: tuple[Field, ...] = ()
    times: tuple[tuple[str, datetime], ...] = ()

    @property
    def summary(self) -> str:
        return cut(" · ".join(filter(None, (self.headline, self.subject))), 400)


def notice_about(topic: str, approval: Approval) -> Notice:
    under_the_card = topic in ("reminder", "stale")
    written = card.notes(approval)[:3] if topic in ("ended", "stale") else []
    return Notice(
        headline=within(say(f"notice_{topic}", approval), 1500),
        state=approval.status,
        subject="" if under_the_card else within(approval.question.title, 1000),
        notes=tuple(Field(within(by, 200), within(note, 4000 // len(written), lines=40)) for by, note in written),
        times=card.times(approval),
    )


def relay_note(approval: Approval, longest: int) -> str:
    """Names first, so that a cut takes only from the note. `longest` counts UTF-16 units, as JavaScript does."""
    words = " ".join(
        [say("relay_note", approval), *(visible(note, multiline=True) for _, note in card.notes(approval))]
    )
    units = words.encode("utf-16-le")
    if len(units) <= 2 * longest:
        return words
    return units[: 2 * (longest - len(CUT))].decode("utf-16-le", "ignore") + CUT
