"""Tasks and observations that callers add themselves. Each function works on a draft."""

from typing import Any

from roomkit.core import bindings
from roomkit.core.draft import Draft
from roomkit.core.lifecycle import require_open, require_unarchived
from roomkit.errors import InvalidInput, TaskNotFound
from roomkit.models import ChannelCategory, Observation, Task
from roomkit.models.base import validated
from roomkit.store.base import ConversationStore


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
    draft: Draft, store: ConversationStore, task_id: str, options: dict[str, Any]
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


def escalate(draft: Draft, task: Task, human: str | None, ai: str | None, whisper: bool) -> Task:
    """Hand a room to a person, in one commit."""
    require_open(draft.state.room)
    if whisper and human is None:
        raise InvalidInput(
            "whispering needs human_channel_id: the AI must have someone to whisper to"
        )
    present = draft.state.bindings.values()
    agents = [b for b in present if b.category is ChannelCategory.INTELLIGENCE]
    if ai is not None:
        agents = [bindings.find(draft.state, ai)]
    if human is not None and human not in draft.state.bindings:
        bindings.attach(draft, human, {})
    for agent in agents:
        bindings.update(
            draft, agent.channel_id, {"visibility": human} if whisper else {"muted": True}
        )
    task = draft.add_task(task)
    draft.notice("room_escalated", task_id=task.id, channel_id=human)
    return task
