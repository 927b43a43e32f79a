"""The explorer has no build step that would notice a broken import, so this follows them all, without a browser."""

import re
from pathlib import Path
from urllib.parse import urljoin

import epigas_api

FOLDER = Path(epigas_api.__file__).parent / "explorer"
IMPORT = re.compile(r'^import \{([^}]*)\} from "([^"]+)"', re.MULTILINE)


def exported_by(module):
    """The words of each `export` statement, up to its value or its arguments."""
    declarations = re.findall(r"^export ([^=(]+)", module, re.MULTILINE)
    return re.findall(r"[\w$]+", " ".join(declarations))


def test_every_module_is_served_and_exports_what_the_others_import_from_it(http):
    entries = re.findall(r'src="(explorer/\w+\.js)"', http.get("/").text)
    waiting = [f"/{entry}" for entry in entries if entry != "explorer/plotly.js"]
    modules, imports = {}, []
    while waiting:
        address = waiting.pop()
        if address in modules:
            continue
        modules[address] = http.get(address).raise_for_status().text
        for names, relative in IMPORT.findall(modules[address]):
            source = urljoin(address, relative)
            waiting.append(source)
            imports += [(source, name.split()[0]) for name in names.split(",") if name.strip()]

    assert set(modules) == {f"/explorer/{path.relative_to(FOLDER).as_posix()}" for path in FOLDER.rglob("*.js")}
    assert [(source, name) for source, name in imports if name not in exported_by(modules[source])] == []
