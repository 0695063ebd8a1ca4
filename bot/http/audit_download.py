"""The audit log as a file to download."""

from fastapi import Response
from fastapi.responses import StreamingResponse

from bot.core.context import Core
from bot.domain.approvals.searches import AuditSearch
from bot.domain.people.actor import Actor
from bot.usecases import audit


async def download(core: Core, actor: Actor, search: AuditSearch, form: audit.Format) -> Response:
    """Record the export in the audit log, and then stream the entries that match."""
    await core.write(lambda tx: tx.entries.append(audit.export_entry(tx.now, actor, search, form)))
    attachment = {"Content-Disposition": f'attachment; filename="sayso-audit.{form}"'}
    return StreamingResponse(audit.export(core.database, search, form), 200, attachment, audit.MEDIA_TYPES[form])
