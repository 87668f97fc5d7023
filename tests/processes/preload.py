"""Imported once by the process that workers are forked from."""

import importlib

from pydantic import BaseModel

from roomkit import models

for name in (
    "aiosqlite",
    "alembic.migration",
    "alembic.operations",
    "alembic.script",
    "roomkit.store.sql.postgres",
    "roomkit.store.sql.sqlite",
    "structlog",
    "tests.processes.cluster",
):
    importlib.import_module(name)

for model in vars(models).values():
    if isinstance(model, type) and issubclass(model, BaseModel):
        model.model_rebuild()
