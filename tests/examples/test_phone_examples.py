import runpy
from pathlib import Path

import pytest

EXAMPLES = Path(__file__).parents[2] / "examples"
PRINTED = {
    "phone_receptionist": [
        "Said: Booked. I have texted you. Goodbye.",
        "Texted to +15145550123: Confirmed: Tuesday at 10:00.",
        "The call: ended_by_assistant",
    ],
    "keypad_menu": [
        "Press 1 for our hours, or 2 for an advisor. -> 7",
        "Press 1 for our hours, or 2 for an advisor. -> 1",
        "We are open from nine to five. -> 2",
        "<Response><Say>One moment.</Say><Dial><Number>+15145550199</Number></Dial></Response>",
    ],
}


@pytest.mark.parametrize("name", PRINTED)
async def test_the_example_plays_its_call(name, capsys):
    await runpy.run_path(str(EXAMPLES / f"{name}.py"))["main"]()
    assert capsys.readouterr().out.splitlines() == PRINTED[name]
