import runpy
from pathlib import Path

import pytest

EXAMPLES = Path(__file__).parents[2] / "examples"
PRINTED = {
    "support_bot": [
        "bot to customer: It left the warehouse on Monday.",
        "bot to customer: An advisor is coming.",
        "advisor to customer: I have refunded you.",
        "escalation: Wants a refund",
    ],
    "whisperer": [
        "The customer got: ['I have waived it.']",
        "The advisor got: ['Why was I charged a late fee?', 'You may waive the fee.',"
        " 'Once a year.', 'Thanks!']",
    ],
    "two_agents": [
        "customer to all: Can I pay less?",
        "analyst to intelligence: the yearly plan costs 20% less.",
        "writer to all: Good news: the yearly plan costs 20% less.",
        "The customer got: ['Good news: the yearly plan costs 20% less.']",
    ],
    "booking_flow": [
        "chat: A table for four, please. -> At what time? [time]",
        "sms: At eight. -> We are full at 20:00. [time]",
        "sms: At nine, then. -> Booked for 4 at 21:00. [booked]",
    ],
}


@pytest.mark.parametrize("name", PRINTED)
async def test_the_example_plays_its_conversation(name, capsys):
    await runpy.run_path(str(EXAMPLES / f"{name}.py"))["main"]()
    assert capsys.readouterr().out.splitlines() == PRINTED[name]
