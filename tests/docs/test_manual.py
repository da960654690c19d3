import re
import runpy
import shutil
import subprocess
import sys

from support.manual import PAGES, ROOT


def build_site(root, site):
    command = [sys.executable, "-m", "mkdocs", "build", "--site-dir", site]
    return subprocess.run(command, cwd=root, capture_output=True, text=True)


def test_the_site_builds_with_every_link_and_anchor_found(tmp_path):
    done = build_site(ROOT, tmp_path)
    assert done.returncode == 0, done.stderr
    for page in tmp_path.glob("*.html"):
        # Python-Markdown runs a list or a table into the paragraph above, where GitHub does not.
        paragraphs = re.findall(r"<p>(.*?)</p>", page.read_text(), re.DOTALL)
        assert [text for text in paragraphs if re.search(r"(^|\n)(- |1\. |\|[^|]|```)", text)] == []


def test_a_broken_link_or_anchor_or_an_unlisted_page_fails_the_build(tmp_path):
    for name in ("docs", "scripts"):
        (tmp_path / name).mkdir()
    shutil.copy(ROOT / "scripts/site_pages.py", tmp_path / "scripts")
    (tmp_path / "mkdocs.yml").write_text(
        f"INHERIT: {ROOT}/mkdocs.yml\nnav: [index.md]\nextra_css: []"
    )
    for name in ("README.md", "CHANGELOG.md", "CONTRIBUTING.md", "LICENSE", "docs/unlisted.md"):
        (tmp_path / name).write_text(
            "[a](docs/gone.md) [b](docs/unlisted.md#gone)" * (name == "README.md")
        )
    done = build_site(tmp_path, tmp_path / "site")
    assert done.returncode == 1
    for fault in ("link 'gone.md'", "anchor '#gone'", "- unlisted.md"):
        assert fault in done.stderr


def test_the_readme_lists_every_page():
    linked = re.findall(r"\]\(([^)#]+)", (ROOT / "README.md").read_text())
    assert set(PAGES) - {ROOT / name for name in linked} == {ROOT / "README.md"}


def test_the_sql_reference_is_what_the_comments_give(db):
    reference = runpy.run_path(str(ROOT / "scripts/sql_reference.py"))["reference"]
    written = (ROOT / "docs/sql-reference.md").read_text()
    assert written == reference(db), "run: .venv/bin/python scripts/sql_reference.py"
