"""Rooms, admission, hooks and permissions. Knows the `Channel` interface and no channel."""
