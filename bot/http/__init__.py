"""What the API and the web pages share."""
