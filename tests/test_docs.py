"""Every Python block of the manual runs, page by page, and so does every `markov` command in a block marked sh."""

import os
import re
import shlex
import shutil
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(\w+)(?: title=\"(.+?)\")?\n(.*?)^```$", re.MULTILINE | re.DOTALL)
FLOAT = re.compile(r"(\d+\.\d+(?:e[-+]\d+)?|\d+e[-+]\d+)")


def same(printed, shown):
    """Times, tiny bounds and the last digits of floats differ between machines."""
    both = [FLOAT.split(re.sub(r"\d+\.\d+ s\b", "", text)) for text in (printed, shown)]
    words = [[part.split() for part in parts[::2]] for parts in both]
    numbers = [[*map(float, parts[1::2])] for parts in both]
    return words[0] == words[1] and numbers[0] == pytest.approx(numbers[1], rel=1e-7, abs=2e-9)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run(page, tmp_path, monkeypatch, capsys, cli):
    """A block with a title is also saved as that file. A command that should fail ends in `# exit N`.

    A block with the title "Output" is what the block before it prints. Setting MARKOV_REWRITE_DOCS fills those in.
    """
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "Agg")
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    names, printed, rewrite = {"__name__": "__main__"}, "", os.environ.get("MARKOV_REWRITE_DOCS")

    def run(block):
        nonlocal printed
        language, title, text = block.groups()
        if title == "Output":
            assert rewrite or same(printed, text), printed
            return f'```text title="Output"\n{printed}```'
        if title:
            Path(title).write_text(text, encoding="utf-8")
        if language == "python":
            exec(compile(text, page.name, "exec"), names)
        printed = capsys.readouterr().out
        for line in text.replace("\\\n", " ").splitlines() if language == "sh" else []:
            if line.startswith("markov "):
                outcome, code = cli(*shlex.split(line, comments=True)[1:]), re.search(r"# exit (\d)", line)
                assert outcome.code == (int(code[1]) if code else 0), f"{line}\n{outcome.err}"
                printed += outcome.out if outcome.code < 2 else outcome.out + outcome.err
        return block[0]

    fresh = BLOCK.sub(run, page.read_text(encoding="utf-8"))
    if rewrite:
        page.write_text(fresh, encoding="utf-8")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = re.sub(r"`[^`]*`", "", BLOCK.sub("", page.read_text(encoding="utf-8")))
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", prose)
    assert [target for target in targets if not (page.parent / target).exists()] == []
