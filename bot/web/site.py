"""Puts the pages on the application."""

from collections.abc import Mapping

from fastapi import FastAPI

from bot.ports import Chat


def add_pages(app: FastAPI, chats: Mapping[str, Chat]) -> None:
    app.state.chats = chats
