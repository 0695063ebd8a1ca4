"""What an approval is made of, and what follows from it for the caller's run."""
