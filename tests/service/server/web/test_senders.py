import asyncio
from collections import deque

import pytest

from neurochorus.drivers.events import Closed
from neurochorus.drivers.ingest import Description
from neurochorus.drivers.lsl import local_clock
from neurochorus.dsp.errors import InputError
from neurochorus.service.server.web.senders import Connection, Senders


async def join(senders, number):
    connection = Connection(None, opened=number, device=f"seat-{number}")
    senders.connections.add(connection)
    await senders.open(connection, Description(source_id=connection.device, channels=["Cz"], rate=128))
    return connection


@pytest.mark.parametrize(
    ("n", "lateness", "sent_away"),
    [(100, [1, 1, 1, 1, 1], range(69, 99)), (100, [60, 0, 1, 1, 0, 1, 1], []), (40, [1] * 9, [])],
    ids=["behind", "pauses", "a class"],
)
def test_a_server_that_stays_behind_sends_the_last_senders_away_but_not_for_feedback(n, lateness, sent_away):
    async def run():
        senders = Senders(deque(), lambda info: None, {"seat-99"})
        connections = [await join(senders, number) for number in range(n)]
        for second, late_s in enumerate(lateness):
            senders.note_lateness(late_s, local_clock() + second)
        assert [each.opened for each in connections if each.ended.done()] == list(sent_away)
        told = [event.reason for event in senders.inbox if isinstance(event, Closed)]
        assert len(told) == len(sent_away) and all("overloaded" in reason for reason in told)
        if sent_away:
            with pytest.raises(InputError, match="overloaded"):
                await join(senders, 80)
            senders.close(connections[3])
        assert (await join(senders, 200)).stream

    asyncio.run(run())
