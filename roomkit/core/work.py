"""Tasks and observations that callers add themselves."""

from contextlib import suppress
from functools import partial
from typing import Any

from roomkit.core import bindings
from roomkit.core.draft import Draft
from roomkit.core.ledger import Ledger, RoomRef
from roomkit.core.lifecycle import require_open, require_unarchived
from roomkit.errors import InvalidInput, RoomNotFound, TaskNotFound
from roomkit.models import ChannelCategory, Observation, Task
from roomkit.models.base import clean_text, validated
from roomkit.store.base import ConversationStore
from roomkit.store.records import Tenant


def add_task(draft: Draft, task: Task) -> Task:
    require_unarchived(draft.state.room)
    if not isinstance(task, Task):
        raise InvalidInput(f"a {type(task).__name__} is not a Task")
    return draft.add_task(task)


def add_observation(draft: Draft, observation: Observation) -> Observation:
    require_unarchived(draft.state.room)
    if not isinstance(observation, Observation):
        raise InvalidInput(f"a {type(observation).__name__} is not an Observation")
    return draft.add_observation(observation)


async def update_task(
    ledger: Ledger, tenant: Tenant, task_id: str, options: dict[str, Any]
) -> Task:
    if task := await ledger.store.get_task(clean_text(task_id)):
        with suppress(RoomNotFound):
            build = partial(_update_task, ledger.store, task.id, options)
            return await ledger.transact(RoomRef(task.room_id, tenant), build)
    raise TaskNotFound(task_id)


async def _update_task(
    store: ConversationStore, task_id: str, options: dict[str, Any], draft: Draft
) -> Task:
    require_unarchived(draft.state.room)
    old = await store.get_task(task_id)
    if old is None:
        raise TaskNotFound(task_id)
    if "metadata" in options:
        options = {**options, "metadata": draft.merged(old.metadata, options["metadata"])}
    task = validated(Task, **{**old.__dict__, **options})
    draft.limits.check_record("task", task)
    draft.put_task(task)
    return task


def escalate(
    draft: Draft,
    reason: str,
    assignee: str | None,
    author: str | None,
    human: str | None,
    ai: str | None,
    whisper: bool,
) -> Task:
    """Hand a room to a person, in one commit."""
    require_open(draft.state.room)
    task = validated(
        Task,
        type="escalation",
        title="A person is needed",
        description=reason,
        assigned_to=assignee,
        created_by=author,
    )
    if whisper and human is None:
        raise InvalidInput(
            "whispering needs human_channel_id: the AI must have someone to whisper to"
        )
    present = draft.state.bindings.values()
    agents = [b for b in present if b.category is ChannelCategory.INTELLIGENCE]
    if ai is not None:
        agents = [bindings.find(draft.state, ai)]
    if human is not None and not any(b.channel_id == human for b in present):
        bindings.attach(draft, human, {})
    for agent in agents:
        bindings.update(
            draft, agent.channel_id, {"visibility": human} if whisper else {"muted": True}
        )
    task = draft.add_task(task)
    draft.notice("room_escalated", task_id=task.id, channel_id=human)
    return task
