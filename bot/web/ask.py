"""Asking by hand, on the web."""

from dataclasses import replace

from fastapi import Request, Response
from fastapi.responses import RedirectResponse

from bot.domain.approvals.approval import Approval
from bot.domain.common.errors import BadRequest, Unavailable
from bot.http.dependencies import TheCore
from bot.usecases import by_hand, dialogs
from bot.web import cookies
from bot.web.guard import SignedIn, identify, page_router
from bot.web.render import page
from templates.dialog import SUBMIT, Dialog, Draft, Reply

router = page_router()


@router.get("/ask")
async def show(request: Request, core: TheCore, me: SignedIn) -> Response:
    return await page(request, "ask", form=await by_hand.first_form(core, me.actor))


@router.post("/ask")
async def press(request: Request, core: TheCore) -> Response:
    posted = await cookies.read_form(request, cookies.SESSION)
    actor = (await identify(request, core)).actor
    typed = {name: text.replace("\r\n", "\n") for name, text in posted.items()}
    draft = Draft("ask", typed.get("nonce", ""), typed=typed, asking=typed.get("asking", ""))
    try:
        answer = await by_hand.act(core, actor, draft, typed.get("button") or SUBMIT)
    except (BadRequest, Unavailable) as refusal:
        answer = Reply(dialogs.explain(core, refusal, actor.person))
    if isinstance(answer, Approval):
        return RedirectResponse(f"/approvals/{answer.uid}", 303)
    if isinstance(answer, Dialog):
        return await page(request, "ask", form=answer)
    form = answer.redrawn or await by_hand.form_again(core, actor, draft)
    return await page(request, "ask", 400, form=replace(form, message=answer.text))
