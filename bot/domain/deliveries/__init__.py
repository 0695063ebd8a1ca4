"""The work that an approval causes in the outside world: cards, notices, callbacks and relays."""
