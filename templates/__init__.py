"""All wording, and the platform-neutral views that adapters draw."""
