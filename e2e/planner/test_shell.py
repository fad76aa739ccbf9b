"""The shell, on a real pseudo-terminal."""

import contextlib
import os
import pty
import select
import subprocess
import termios

import pytest

from harness import binary, tributary, wait_until
from harness.product import environment


class Shell:
    def __init__(self, manifest, home, **variables):
        self._terminal, self._its_end = pty.openpty()
        termios.tcsetwinsize(self._terminal, (24, 80))
        ours = {k: v for k, v in environment().items() if k not in ("PAGER", "LESS", "VISUAL")}
        self.process = subprocess.Popen(
            ["setsid", "--ctty", binary(), "query", "-f", manifest],
            stdin=self._its_end,
            stdout=self._its_end,
            stderr=self._its_end,
            cwd=home,
            env={**ours, "HOME": str(home), "TERM": "xterm", **variables},
        )
        self._screen = bytearray()
        self.expect("tributary> ")

    def close(self):
        self.process.kill()
        self.process.wait()
        os.close(self._terminal)
        os.close(self._its_end)

    def type(self, keys):
        os.write(self._terminal, keys.encode())

    def expect(self, text):
        """Waits until `text` is shown, and returns all that came before it."""

        def shown():
            with contextlib.suppress(OSError):
                while select.select([self._terminal], [], [], 0)[0]:
                    self._screen.extend(os.read(self._terminal, 65536))
            return text.encode() in self._screen

        try:
            wait_until(shown, f"the shell to show {text!r}")
        except TimeoutError:
            print(self._screen.decode(errors="replace"))
            raise
        before, _, self._screen = self._screen.partition(text.encode())
        return before.decode().replace("\r\n", "\n")

    def prompt(self):
        """Waits for the next prompt, which begins by turning bracketed paste on."""
        return self.expect("\x1b[?2004h")

    def run(self, line):
        """What the line prints."""
        self.type(f"{line}\r")
        self.expect("\x1b[?2004l")
        return self.prompt()


@pytest.fixture
def start(lab, manifest):
    return lambda **variables: lab.own(Shell(manifest, lab.folder, **variables))


def test_names_are_completed_queries_are_cancelled_and_history_is_kept(lab, start):
    shell = start()
    assert "| paddle |" in shell.run("SELECT ite\t FROM shop.or\t\rWHERE id = 2;")
    shell.type("SELECT sum(value) FROM range(1000000000000);\r")
    shell.expect("0 rows, ")
    shell.type("\x03")
    assert "the query was cancelled" in shell.prompt()
    assert "DECIMAL(8,2)" in shell.run("\\d orders")
    assert "there is no command \\nope" in shell.run("\\nope")
    shell.type("\\q\r")
    assert shell.process.wait(60) == 0
    assert "SELECT item FROM shop.orders" in (lab.folder / ".tributary_history").read_text()


def test_expanded_display_and_timing_are_switches(start):
    shell, sql = start(), "SELECT id, item FROM orders WHERE id > 1 ORDER BY id;"
    assert "2 rows in " in shell.run(sql)
    assert "Expanded display is on." in shell.run("\\x")
    assert "Timing is on." in shell.run("\\timing")
    shown = shell.run(sql)
    assert (
        "-[ RECORD 1 ]-\nid   | 2\nitem | paddle\n-[ RECORD 2 ]-\nid   | 3\nitem | NULL\n" in shown
    )
    assert "Time: " in shown
    assert "takes on or off" in shell.run("\\x maybe")
    shell.run("\\x off")
    shell.run("\\timing")
    shown = shell.run(sql)
    assert "| 2  | paddle |" in shown and "2 rows\n" in shown and "Time" not in shown


def test_files_give_statements_and_take_results(lab, start):
    shell = start()
    script = "SELECT 'one\n\\q' AS a;\n\\o 'my result'\nSELECT item FROM orders WHERE id = 1"
    (lab.folder / "a.sql").write_text(script)
    shown = shell.run("\\i a.sql")
    assert "| one" in shown and "canoe" not in shown
    assert "64.50" not in shell.run("SELECT price FROM orders WHERE id = 2;")
    shell.run("\\o")
    assert "9.95" in shell.run("SELECT price FROM orders WHERE id = 3;")
    written = (lab.folder / "my result").read_text()
    assert "canoe" in written and "64.50" in written and "9.95" not in written

    (lab.folder / "loop.sql").write_text("\\i loop.sql\n")
    assert "included more than 16 deep" in shell.run("\\i loop.sql")
    assert "cannot read missing.sql" in shell.run("\\i missing.sql")
    assert "cannot write missing/out" in shell.run("\\o missing/out")


def test_an_editor_changes_the_last_statement_or_the_unfinished_one(lab, start):
    shell = start(EDITOR="sed -i s/1/2/")
    assert "canoe" in shell.run("SELECT item FROM orders WHERE id = 1;")
    assert "paddle" in shell.run("\\e")
    assert "rows" not in shell.run("SELECT 41 + 100 AS n\r\\e")
    shell.expect("SELECT 42 + 100 AS n")
    assert "| 142 |" in shell.run(";")
    (lab.folder / "a.sql").write_text("SELECT 1 * 333;")
    assert "666" in shell.run("\\e a.sql")
    assert "nothing was run" in shell.run("\\e missing.sql")


def test_only_a_long_result_goes_to_the_pager(lab, start):
    shell = start(PAGER="cat > paged")
    assert "canoe" in shell.run("SELECT item FROM orders;")
    assert not (lab.folder / "paged").exists()
    shown = shell.run("SELECT value * 7 FROM range(100);")
    assert "100 rows" in shown and "693" not in shown.split("100 rows")[0]
    assert "| 693 " in (lab.folder / "paged").read_text()
    shell.run("\\pager off")
    assert "| 693 " in shell.run("SELECT value * 7 FROM range(100);")
    assert "cannot run the pager" in start(PAGER="no-such-pager").run("SELECT * FROM range(100);")


def test_leaving_less_ends_an_endless_query(start):
    shell = start()
    shell.type("SELECT * FROM range(1000000000000);\r")
    shell.expect("| 19 ")
    shell.expect(":")
    shell.type("q")
    assert "error" not in shell.prompt()
    assert "canoe" in shell.run("SELECT item FROM orders;")


def test_a_script_on_stdin_may_have_commands():
    done = tributary("query", stdin="\\x\nSELECT 1 AS n;\n\\q\nSELECT 2;")
    assert done.stdout == "-[ RECORD 1 ]-\nn | 1\n"


@pytest.mark.parametrize(
    "value",
    [
        "interval '1 year 2 months 3 days 04:05:06.5'",
        "interval '-90 minutes'",
        "interval '0'",
        "timestamp '2026-01-03 12:30' - timestamp '2026-01-01'",
        "timestamp '2026-01-01' - timestamp '2026-01-03 12:30'",
    ],
)
def test_a_table_shows_an_interval_as_postgresql_does(lab, value):
    [(text,)] = lab.postgres().rows(f"SELECT ({value})::text")
    assert f"| {text} " in tributary("query", f"SELECT {value} AS v").stdout


def test_machine_formats_keep_their_own_text_for_intervals():
    sql = "SELECT interval '1 day 2 hours' a, timestamp '2026-01-02' - timestamp '2026-01-01' b"
    assert tributary("query", "--format=csv", sql).stdout == "a,b\n1 days 2 hours,PT86400S\n"
    json = '[{"a":"1 days 2 hours","b":"PT86400S"}]\n'
    assert tributary("query", "--format=json", sql).stdout == json
