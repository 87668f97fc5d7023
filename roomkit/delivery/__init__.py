"""Ordered lanes that work off what rooms owe, with retries, rate limits and breakers."""
