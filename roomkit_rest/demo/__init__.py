"""The demo: a customer texts, an AI answers, and an advisor takes over (RFC B.5)."""
