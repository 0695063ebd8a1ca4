"""The audit log as a file to download."""

from fastapi import Response
from fastapi.responses import StreamingResponse

from bot.core.context import Core
from bot.domain.searches import AuditSearch
from bot.usecases import audit


def download(core: Core, search: AuditSearch, form: audit.Format) -> Response:
    attachment = {"Content-Disposition": f'attachment; filename="sayso-audit.{form}"'}
    return StreamingResponse(audit.export(core.database, search, form), 200, attachment, audit.MEDIA_TYPES[form])
