"""Sayso against what the platforms themselves allow."""

import asyncio
import time
from statistics import median

from benchmarks.measure import compare, staged

SLACK_UPDATES = [(50, 60)]  # calls, in seconds
SLACK_CHANNEL = [(3, 3)]
TEAMS_CONVERSATION = [(7, 1), (8, 2), (60, 30)]


def role(stage, slack, msteams):
    channels = [*(f"slack:{channel}" for channel in slack), *(f"msteams:{channel}" for channel in msteams)]
    return {"members": [stage.mlro.email], "channels": channels}


async def fan_out():
    async with staged() as stage:
        places = {name: [chat.add_channel(f"copy{n}") for n in range(5)] for name, chat in stage.chats.items()}
        await stage.spawn(stderr=stage.log, roles={"mlro": role(stage, **places)})
        stage.slack.latency = stage.msteams.latency = 0.1
        lasts, calls = [], []
        for _ in range(30):
            cards = await stage.cards(await stage.ask(), 10)
            form = (await stage.slack.click(stage.mlro, cards[0], "Approve")).dialog
            await stage.quiet()
            began = time.monotonic()
            await stage.slack.submit(form, "A sample note")
            await stage.until(lambda cards=cards: all(len(card.history) > 1 for card in cards))
            lasts.append(1000 * (time.monotonic() - began))
            await stage.quiet()
            began, slack = time.monotonic(), stage.box.chat_settings()["slack"]
            await stage.http.post(
                slack["api_url"] + "auth.test", headers={"Authorization": f"Bearer {slack['bot_token']}"}
            )
            calls.append(1000 * (time.monotonic() - began))
            stage.box.forget()
    compare("submit to the last of 10 cards, p50, ms", sayso=median(lasts), one_call=median(calls))


def least_time(count, limits):
    """When the last of `count` calls can go at the soonest, under sliding windows."""
    sent = []
    for _ in range(count):
        sent.append(max([0, *sent[-1:], *(sent[-calls] + seconds for calls, seconds in limits if len(sent) >= calls)]))
    return sent[-1]


def throttled(stage):
    calls = [call for chat in stage.chats.values() for call in chat.calls]
    return f"{sum(call.error in ('ratelimited', 'Throttled') for call in calls)} of {len(calls)} calls met a 429"


async def flood():
    """One key asks 200 times into one channel. Meanwhile another asks ten times, each with 20 s to decide."""

    async def on(platform, limits):
        async with staged() as stage:
            chat, places = stage.chats[platform], {"slack": [], "msteams": [], platform: [stage.channels[platform]]}
            await stage.spawn(stderr=stage.log, roles={"mlro": role(stage, **places)}, pace=True)
            stage.box.enforce_rate_limits()
            other, turns, began = await stage.key(), [], time.monotonic()
            for _ in range(200):
                await stage.ask(requester=None)
            for _ in range(10):
                urgent = await stage.ask(key=other, timeout="20s", requester=None)
                before = len(chat.messages)
                await stage.until(lambda urgent=urgent: stage.cards_now(urgent), 40)
                turns.append(chat.messages.index(stage.cards_now(urgent)[0]) - before + 1)
                await stage.until(lambda before=before: len(chat.messages) > before + 3, 40)
            await stage.until(lambda: len(chat.messages) == 210, 400)
            sent = sum(call.method in ("chat.postMessage", "create_conversation", "update") for call in chat.calls)
            print(f"  {platform}: the other key's card took turn {max(turns)} at worst; {throttled(stage)}")
            compare(f"{platform}, all posted, s", sayso=time.monotonic() - began, least=least_time(sent, limits))

    await asyncio.gather(on("slack", SLACK_CHANNEL), on("msteams", TEAMS_CONVERSATION))


async def rate_limits():
    """Each approval has a card on each platform. In Teams one channel has 160 of them, and four have 10 each."""
    async with staged() as stage:
        busy, *quiet = (stage.msteams.add_channel(f"channel{n}") for n in range(5))
        channels = [quiet[n // 5 % 4] if n % 5 == 4 else busy for n in range(200)]
        roles = {f"r{n}": role(stage, [stage.channels["slack"]], [channel]) for n, channel in enumerate((busy, *quiet))}
        await stage.spawn(stderr=stage.log, roles=roles)
        forms, clicked = [], set()
        for number, channel in enumerate(channels):
            approval = await stage.ask(assign_to=f"role:r{(busy, *quiet).index(channel)}", requester=None)
            card = await stage.card(approval, ("slack", "msteams")[number % 2])
            await stage.quiet()
            forms.append((card.chat, (await card.chat.click(stage.mlro, card, "Approve")).dialog))
            clicked.add(card)
        await stage.stop()
        await stage.spawn(stderr=stage.log, roles=roles, pace=True)
        stage.box.enforce_rate_limits()
        for chat in stage.chats.values():
            chat.calls.clear()
        cards, right_at, began = stage.slack.messages + stage.msteams.messages, {}, time.monotonic()

        def all_right():
            right_at.update((c, time.monotonic() - began) for c in cards if c not in right_at and len(c.history) > 1)
            return len(right_at) == len(cards)

        watching = asyncio.create_task(stage.until(all_right, 600))
        reactions = await asyncio.gather(*(chat.submit(form) for chat, form in forms))
        decided = time.monotonic() - began
        await watching
        assert all(reaction.closed for reaction in reactions)
        assert all("Approved" in card.text for card in cards)
        print(f"  200 decisions took {decided:.1f} s; {throttled(stage)}")
        for name, places, limits in (
            ("Slack", [stage.channels["slack"]], SLACK_UPDATES),
            ("the busy Teams channel", [busy], TEAMS_CONVERSATION),
            ("the quiet Teams channels", quiet, TEAMS_CONVERSATION),
        ):
            here = [card for card in cards if card.conversation in places]
            least = least_time(len(here) // len(places), limits)
            compare(f"all cards right in {name}, s", sayso=max(map(right_at.get, here)), least=least)
            if len(places) == 1:  # what goes out while decisions are still arriving cannot be put in order
                waited = sorted((card for card in here if right_at[card] > decided + 1), key=right_at.get)
                first = [card in clicked for card in waited]
                early = first[: sum(first)].count(False)
                print(f"    of {len(waited)} that had to wait, {sum(first)} were clicked; {early} others overtook one")
