"""MkDocs hooks that make pages of the site from the files at the repository's root."""

from pathlib import Path
from typing import Any

from mkdocs.structure.files import File, Files

ROOT = Path(__file__).resolve().parents[1]
PAGES = {
    "README.md": "index.md",
    "CHANGELOG.md": "CHANGELOG.md",
    "CONTRIBUTING.md": "CONTRIBUTING.md",
    "LICENSE": "licence.md",
}


def on_files(files: Files, config: Any) -> Files:
    for source, page in PAGES.items():
        files.append(File.generated(config, page, content=(ROOT / source).read_text("utf-8")))
    return files


def on_page_markdown(markdown: str, **_: Any) -> str:
    """Links are written for the repository. On the site, all pages are in one folder."""
    for source, page in PAGES.items():
        for link in (source, f"../{source}"):
            markdown = markdown.replace(f"]({link}", f"]({page}")
    return markdown.replace("](docs/", "](")
