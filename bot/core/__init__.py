"""What every use case stands on: its context and transaction, the ports, and saving a change."""
