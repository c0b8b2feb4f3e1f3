"""MkDocs hooks, which let the pages keep the plain links that work in the repository.

The navigation is read from index.md. Whatever a page links to outside docs/, such as a report or a
grid, is brought into the site under repository/.
"""

import os
import re
from collections.abc import Iterator
from pathlib import Path

from mkdocs.structure.files import File, InclusionLevel

DOCS = Path(__file__).resolve().parents[1]
ROOT = DOCS.parent
_LINK = re.compile(r"(?<=\]\()(?![a-z]+:)[^)#\s]+")
_SHOWN_AS_IT_IS = (".md", ".png", ".svg")


def _address(path: Path) -> str:
    """Where a file or folder of the repository is in the site. Those that are not pages become one."""
    if path.is_relative_to(DOCS) and path.suffix in _SHOWN_AS_IT_IS:
        return path.relative_to(DOCS).as_posix()
    ending = "" if path.suffix in _SHOWN_AS_IT_IS else ".md"
    return f"repository/{path.relative_to(ROOT).as_posix()}{ending}"


def _markdown(path: Path) -> str:
    """A page as it is, a folder as a list of links, and any other file as a block of code."""
    if path.suffix == ".md":
        return path.read_text("utf-8")
    title = f"# {path.relative_to(ROOT).as_posix()}\n\n"
    if path.is_dir():
        names = sorted(x.name for x in path.iterdir() if x.name[0] not in "._")
        return title + "".join(f"- [{name}]({path.name}/{name})\n" for name in names)
    return f"{title}`````text\n{path.read_text('utf-8')}\n`````\n"


def _targets(path: Path) -> Iterator[Path]:
    if path.suffix == ".md" or path.is_dir():
        found = ((path.parent / link).resolve() for link in _LINK.findall(_markdown(path)))
        yield from (one for one in found if one.exists())


def on_config(config):
    """Each heading of index.md is a section, and each page that starts a row under it an entry."""
    config.nav = [{"Contents": "index.md"}]
    for section in (DOCS / "index.md").read_text("utf-8").split("\n## ")[1:]:
        rows = re.findall(r"^\| \[(.+?)\]\((.+?)\)", section, re.M)
        pages = [{name: _address((DOCS / link).resolve())} for name, link in rows]
        config.nav.append({section.partition("\n")[0]: pages})


def on_files(files, config):
    """Add what the pages link to, and what that links to. A broken link is left for MkDocs to name."""
    sources = {_address(path): path for path in DOCS.rglob("*.md")}
    waiting = list(sources.values())
    while waiting:
        for path in _targets(waiting.pop()):
            if (address := _address(path)) not in sources and address.startswith("repository/"):
                content = _markdown(path) if address.endswith(".md") else path.read_bytes()
                level = InclusionLevel.NOT_IN_NAV
                files.append(File.generated(config, address, content=content, inclusion=level))
                sources[address] = path
                waiting.append(path)
    config.extra["sources"] = sources


def on_page_markdown(markdown, page, config, files):
    """Point each link at its target's place in the site."""
    source, here = config.extra["sources"][page.file.src_uri], os.path.dirname(page.file.src_uri)

    def moved(link: re.Match) -> str:
        target = (source.parent / link[0]).resolve()
        return os.path.relpath(_address(target), here or ".") if target.exists() else link[0]

    return _LINK.sub(moved, markdown) if source.suffix == ".md" or source.is_dir() else markdown
