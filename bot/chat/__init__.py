"""The way in from chat: clicks, forms and typed commands, the same on every platform."""
