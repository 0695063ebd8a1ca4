"""Finding secrets in a request, so that they stay out of chat."""
