"""Commands, as people and their chat clients really send them."""

import re

from tests.integration.chat.test_commands import typed
from tests.support.stage import on_both_platforms

SITE = "https://sayso.example.com"
AS_PEOPLE_TYPE = (
    "show refund_1.eu.",
    "Show Refund_1.eu",
    "SHOW REFUND_1.EU!",
    "show\u00a0refund_\u200b1.eu",
    "\u200fshow \u2066refund_1.eu\u2069",
    "show “refund_1.eu”, please",
    "please show me the request \u2018refund_1.eu\u2019? 🙏",
    "show `refund_1.eu`.",
    "```show refund_1.eu```",
    "*show* _refund_1.eu_",
    "_show refund_1.eu_.",
    "~_show refund_1.eu_~ :pray:",
    "show: <refund_1.eu>",
    "show (refund\\_1.eu)…",
    "\uff53\uff48\uff4f\uff57\u3000refund_1.eu",
    "@Sayso /approvals show refund_1.eu",
    "hi, show\nrefund_1.eu\n",
    "show refund_1.eu\n\nSent from my phone",
    "> list\nshow refund_1.eu",
    "Sayso\r\nWaiting for you\r\n\r\nshow refund_1.eu",
    "show {page}.",
    "show {page}?part=2#decide",
    "{page}",
    "show https://links.example.net/scan?url=https%3A%2F%2Fsayso.example.com%2Fapprovals%2F{uid}&data=1",
)
AS_CLIENTS_SEND = {
    "slack": (
        "<@U012AB3CD|sayso> show refund_1.eu",
        "show <http://refund_1.eu|refund_1.eu>",
        "show <http://refund_1.eu>",
        "show <{page}|Open in Sayso>",
        "show &lt;refund_1.eu&gt;",
        "&gt; cancel other\nshow refund_1.eu",
    ),
    "msteams": (
        '<at id="0">Sayso Bot</at>&nbsp;show&#160;refund_1.eu\n',
        "show refund_1.eu <at>Bot</at>",
        "<div><p><strong>show</strong>&nbsp;<code>refund_1.eu</code></p></div>",
        '<quoted messageId="1700000000000"/> show &quot;refund_1.eu&quot;',
        '<blockquote itemscope itemtype="http://schema.skype.com/Reply"><p>cancel it</p></blockquote>show refund_1.eu',
        'show <a title="Sample" href="{page}">Sample · Sayso</a>',
        'show <a href="http://refund_1.eu">refund_1.eu</a>',
        "show [Open in Sayso]({page})",
    ),
}


@on_both_platforms
async def test_show_is_understood_however_it_is_sent(stage, platform):
    await stage.start(public_url=SITE)
    approval = await stage.ask(id="refund_1.eu")
    ((uid,),) = await stage.rows("SELECT uid FROM approvals")
    for written in (*AS_PEOPLE_TYPE, *AS_CLIENTS_SEND[platform]):
        text = written.format(page=f"{SITE}/approvals/{uid}", uid=uid)
        assert approval["title"] in (await typed(stage, platform, stage.requester, text)).text, text


@on_both_platforms
async def test_other_commands_are_understood_too(sayso, platform):
    for text, words in (
        ("List.", "Waiting for you"),
        ("/approvals", "Waiting for you"),
        ("*Mine*", "Asked by you"),
        ("show mine", "Asked by you"),
        ("Show me my requests", "Asked by you"),
        ("recent, please :pray:", "Recently decided"),
        ("mine \u2013 what you asked for", "Asked by you"),
        ("do not cancel refund-1", "did not understand"),
        ("?", "did not understand"),
    ):
        assert words in (await typed(sayso, platform, sayso.requester, text)).text, text
    for text in ("Help!", "hi there"):
        assert (await typed(sayso, platform, sayso.requester, text)).text.startswith("You can write")


@on_both_platforms
async def test_an_id_that_ends_in_punctuation_is_not_taken_for_a_shorter_one(sayso, platform):
    asked = {name: await sayso.ask(id=name) for name in ("v1", "v1.", "v1_", "V1", "request")}
    for text, name in (
        ("v1", "v1"),
        ("v1.", "v1."),
        ("v1..", "v1."),
        ("`v1`.", "v1"),
        ("v1_", "v1_"),
        ("_v1_", "v1"),
        ("_v1__", "v1_"),
        ("V1.", "V1"),
        ("request", "request"),
    ):
        assert asked[name]["title"] in (await typed(sayso, platform, sayso.requester, f"show {text}")).text, text


@on_both_platforms
async def test_cancel_is_never_guessed_at(sayso, platform):
    approval = await sayso.ask(id="refund-1")
    unsure = ["cancel refund-1 tomorrow", "cancel refund-1 refund-2", "cancel refund-1\nor rather not"]
    unsure += ["cancel refund-1?", "~cancel refund-1~"]
    if platform == "msteams":
        unsure += ["<s>cancel refund-1</s>", "<at>Bot</at> <at>Sample Lead</at> cancel refund-1"]
    for text in unsure:
        assert "Nothing was cancelled" in (await typed(sayso, platform, sayso.requester, text)).text
    for text in ("> cancel refund-1", ">>> Sample Lead wrote\ncancel refund-1"):
        await typed(sayso, platform, sayso.requester, text)
    assert (await sayso.get(approval))["status"] == "pending"
    assert "Cancelled" in (await typed(sayso, platform, sayso.requester, "Cancel refund\u20111, please.")).text
    await sayso.ask(id="refund-2")
    assert "Cancelled" in (await typed(sayso, platform, sayso.requester, "cancel refund-2 *Sent using* Sample")).text


async def test_an_id_copied_from_teams_can_be_cancelled(sayso):
    approval = await sayso.ask()
    mine = await typed(sayso, "msteams", sayso.requester, "mine")
    details = (await sayso.msteams.click(sayso.requester, mine, "Details")).dialog
    runs = "".join(re.findall(r"'text': '([^']*)'", repr(details.body))).replace("\\u200b", "\u200b")
    copied = re.search("apr_[0-9a-f\u200b]+", runs)[0]
    assert "\u200b" in copied
    await typed(sayso, "msteams", sayso.requester, f"cancel {copied}.")
    assert (await sayso.get(approval))["status"] == "cancelled"


async def test_a_link_that_teams_shows_as_its_pages_title_is_understood(sayso):
    approval = await sayso.ask(id="wire")
    as_html = {
        "contentType": "text/html",
        "content": f'<p>show <a href="{SITE}/approvals/wire">Sign in · Sayso</a></p>',
    }
    teams = sayso.msteams
    await teams.deliver(teams.activity(sayso.mlro, sayso.mlro, text="show Sign in · Sayso", attachments=[as_html]))
    await sayso.told(sayso.mlro, approval["title"], "msteams")
