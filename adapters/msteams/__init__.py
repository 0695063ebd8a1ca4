"""Microsoft Teams. botbuilder-core models and dispatches activities; its blocking network code is never used."""
