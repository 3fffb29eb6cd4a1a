"""For MkDocs: the README becomes the home page, and each project file that a page links to becomes a page."""

import os
import re
from pathlib import Path
from typing import Any

from mkdocs.structure.files import File, Files
from nbconvert import HTMLExporter

ROOT = Path(__file__).resolve().parents[1]
LINK = re.compile(r"(?<=\]\()([^)#:]+)(?=[)#])")


def address(path: Path) -> str:
    """On the site."""
    if path.is_relative_to(ROOT / "docs"):
        return path.relative_to(ROOT / "docs").as_posix()
    return "index.md" if path == ROOT / "README.md" else f"project/{path.relative_to(ROOT).as_posix()}.md"


def as_page(path: Path) -> str:
    if path.is_dir():
        return f"# {path.name}\n\n" + "\n".join(f"- [{each.name}]({each.name})" for each in sorted(path.glob("[!._]*")))
    if path.suffix == ".ipynb":
        return (
            f"<div>{HTMLExporter(template_name='basic', exclude_anchor_links=True).from_filename(str(path))[0]}</div>"
        )
    text = path.read_text("utf-8")
    return text if path.suffix == ".md" else f"# {path.relative_to(ROOT).as_posix()}\n\n`````\n{text}`````\n"


def on_files(files: Files, config: Any) -> Files:
    waiting, seen = [ROOT / "README.md", *ROOT.glob("docs/*.md")], set()
    while waiting:
        if (path := waiting.pop()) in seen or path.suffix == ".png":
            continue
        seen.add(path)
        text, here = as_page(path), address(path)

        def relinked(link: re.Match[str], path: Path = path, here: str = here) -> str:
            target = ((path if path.is_dir() else path.parent) / link[0]).resolve()
            waiting.append(target)
            return Path(os.path.relpath(address(target), Path(here).parent)).as_posix()

        if path.is_dir() or path.suffix == ".md":
            text = LINK.sub(relinked, text)
        if old := files.get_file_from_path(here):
            files.remove(old)
        files.append(File.generated(config, here, content=text))
    return files
