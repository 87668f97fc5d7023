import json
import signal
import subprocess
import sys

from tests.support import sql_stores


@sql_stores
def test_after_kill_9_only_the_unfinished_call_runs_again_and_with_its_key(
    database, store_kind, tmp_path, pytestconfig
):
    journal = tmp_path / "journal"
    command = [sys.executable, "-m", "tests.ai.doomed", database(store_kind), journal]

    def run(*more):
        return subprocess.run([*command, *more], cwd=pytestconfig.rootpath, timeout=90).returncode

    assert (run("doomed"), run()) == (-signal.SIGKILL, 0)
    book, charge, again, said = map(json.loads, journal.read_text().splitlines())
    assert (book[0], charge[0], again, said) == ("book", "charge", charge, ["said", ["Booked."]])
