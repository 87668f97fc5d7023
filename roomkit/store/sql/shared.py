"""The rows that belong to no room: notes, leases, token buckets and signals."""

from collections.abc import Sequence

from sqlalchemy import func, select

from roomkit.store import rules
from roomkit.store.records import Hint, Note
from roomkit.store.sql.database import Session

_SIGNAL_LIFE = 10.0
Lease = tuple[str, float, float]
Token = tuple[str, float, int, float, bool]


async def put_notes(db: Session, notes: Sequence[Note], expect: Note | None) -> bool:
    if rooms := {note.room_id for note in notes if note.room_id is not None}:
        if len(await db.among(db.sql.lock_rooms, rooms)) < len(rooms):
            return False
    if expect is not None:
        await db.exclude(f"{expect.space},{expect.key}")
        c = db.tables.notes.c
        found = await db.select(select(c.value).where(c.space == expect.space, c.key == expect.key))
        if (found[0][0] if found else None) != expect.value:
            return False
    final = sorted({note[:2]: note for note in notes}.values(), key=lambda note: note[:2])
    if kept := [(n.space, n.key, n.room_id, n.value) for n in final if n.value is not None]:
        await db.many(db.sql.put_note, kept)
    if gone := [note[:2] for note in final if note.value is None]:
        await db.many(db.sql.drop_note, gone)
    return True


async def set_leases(db: Session, leases: Sequence[Lease]) -> None:
    """Also sweeps what has expired, since every live worker comes by here."""
    now = min(lease[2] for lease in leases)
    await db.many(db.sql.put_worker, [lease[:2] for lease in leases])
    if any(until <= at for _, until, at in leases):
        await db.hint(Hint(lanes=True))
    # A heartbeat waits for no lock: a frozen holder would cost the living their leases.
    if await db.try_exclude("buckets"):
        for statement in db.sql.sweep_expired:
            await db.many(statement, [(now,)])
        for statement in db.sql.sweep_signals:
            await db.many(statement, [(now - _SIGNAL_LIFE,)])


async def take_tokens(db: Session, asked: Sequence[Token]) -> list[float]:
    await db.exclude("buckets")
    found = await db.among(db.sql.buckets, {token[0] for token in asked})
    full_at = {row[0]: row[1] for row in found}
    answers = []
    for bucket, interval, burst, now, queue in asked:
        usable_at, full_at[bucket] = rules.take_token(
            full_at.get(bucket, 0.0), interval, burst, now, queue
        )
        answers.append(usable_at)
    await db.many(db.sql.put_bucket, list(full_at.items()))
    return answers


async def add_signals(db: Session, body: str, now: float) -> None:
    await db.exclude("signals")  # so that positions become visible in order
    table = db.tables.signals
    position = select(func.coalesce(func.max(table.c.id), 0) + 1).scalar_subquery()
    await db.change(table.insert().values(id=position, at=now, body=body))
    await db.hint(Hint(signals=True))


async def read_signals(db: Session, after: int | None) -> tuple[int, list[str]]:
    c = db.tables.signals.c
    if after is None:
        return (await db.select(select(func.coalesce(func.max(c.id), 0))))[0][0], []
    found = await db.select(select(c.id, c.body).where(c.id > after).order_by(c.id))
    return (found[-1][0] if found else after), [row[1] for row in found if row[1]]
