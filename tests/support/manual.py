"""The manual's pages and their fenced blocks."""

import re
import shlex
import textwrap
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
PAGES = [*sorted(ROOT.glob("[CR]*.md")), *sorted((ROOT / "docs").glob("*.md"))]
RUNNABLE, SAMPLES = ("sql", "sh", "python"), ("text", "csv", "json")
SILVA, SERVERS = ("silva", "./silva"), ("db up", "db down", "serve")
BLOCK = re.compile(
    r"(?:^ *<!-- (?P<mark>not run|run by): (?P<reason>[^\n]+?) -->\n)?"
    r"^ *(?P<fence>```+|~~~+)(?P<language>[^\n]*)\n(?P<code>.*?)^ *(?P=fence)$",
    re.MULTILINE | re.DOTALL,
)
COMMAND = re.compile(r"^\s*(\$ )?((\./)?silva [a-z]+ +[^ ]|SELECT |CALL |\w+ = db\.)", re.MULTILINE)


@dataclass(frozen=True)
class Block:
    language: str
    code: str
    mark: str | None
    reason: str | None

    @property
    def is_run(self):
        return self.language in RUNNABLE and not self.mark and not self._leaves_the_test()

    def _leaves_the_test(self):
        """Only plain silva commands are run, and only on the test's own server."""
        if "://" in self.code:
            return True
        if self.language != "sh":
            return False
        return "$" in self.code or any(
            words[0] not in SILVA or " ".join(words[1:]).startswith(SERVERS)
            for words in self.commands()
        )

    def fault(self, page_name):
        """Why nothing vouches for this block, if nothing does."""
        if self.mark == "run by":
            test = ROOT / self.reason
            if not (test.is_file() and page_name in test.read_text()):
                return f"{self.reason} does not read {page_name}"
        elif self.mark and len(self.reason.split()) < 3:
            return "its reason says too little"
        elif not self.mark and not self.is_run:
            if self.language in RUNNABLE:
                return "it names an address, starts a server or needs a shell, so it is not run"
            if self.language not in SAMPLES:
                return f"a block of {self.language or 'no language'} is not run"
            if COMMAND.search(self.code):
                return "a sample holds a command"
        return None

    def commands(self):
        """The words of each command of a shell block."""
        found, pending = [], ""
        for line in self.code.replace("\\\n", " ").splitlines():
            try:
                words = shlex.split(pending + line, comments=True)
            except ValueError:  # a quotation goes on in the next line
                pending += line + "\n"
                continue
            pending, command = "", []
            for word in [*words, "&&"]:
                if word != "&&":
                    command.append(word)
                elif command:
                    found.append(command)
                    command = []
        assert not pending, f"a quotation is not closed in:\n{self.code}"
        return found


def blocks_of(text):
    return [
        Block(found["language"], textwrap.dedent(found["code"]), found["mark"], found["reason"])
        for found in BLOCK.finditer(text)
    ]
