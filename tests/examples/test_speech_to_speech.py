import runpy
from pathlib import Path


async def test_an_advisor_watches_the_call_and_whispers_to_the_model(capsys):
    await runpy.run_path(str(Path(__file__).parents[2] / "examples/speech_to_speech.py"))["main"]()
    assert capsys.readouterr().out.splitlines() == [
        "The advisor sees (user): What is your mortgage rate?",
        "The advisor sees (assistant): It is 4.5 percent.",
        "The model is told: [from advisor] [private] You may go down to 4.2.",
        "The advisor sees (user): Can you do better?",
        "The advisor sees (assistant): I can offer 4.2 percent.",
    ]
