"""The commented files that `beamloop init` writes: KIT.toml, and for some kits a class too."""

import json
from collections.abc import Mapping
from importlib.resources import files
from pathlib import Path
from string import Template

from ....controller.errors import InputError
from ...system.terminal import as_flag

# It loads, but names no device, so an unedited file opens nothing.
BLANK = "FILL-IN"


def write_templates(kit: str, bench: Path, addresses: Mapping[str, str]) -> list[Path]:
    """Write all of the kit's files or none. `addresses` fill the blanks of the same names."""
    template = _template(f"{kit}.toml")
    blanks = template.get_identifiers()
    if stray := [name for name in addresses if name not in blanks]:
        takes = " and ".join(map(as_flag, blanks_of(kit))) or "no address"
        raise InputError(f"The kit {kit} takes {takes}, not {as_flag(stray[0])}.")
    if bench.is_dir():
        raise InputError(f"{bench} is a folder. Give --out a file, such as {bench / 'bench.toml'}.")
    module = bench.with_name(f"my_{'equipment' if kit == 'class' else kit}.py")
    # A JSON string is a TOML string too.
    quoted = {name: json.dumps(addresses.get(name, BLANK), ensure_ascii=False) for name in blanks}
    texts = {bench: template.substitute(quoted, module=module.name)}
    if "module" in blanks:
        texts[module] = _template(f"{kit}.py.txt").template
    if taken := [path for path in texts if path.exists() or path.is_symlink()]:
        raise InputError(
            f"{taken[0]} already exists, so nothing was written. Move it, or choose another "
            "place with --out."
        )
    bench.parent.mkdir(parents=True, exist_ok=True)
    for path, text in texts.items():
        with path.open("x", encoding="utf-8") as file:
            file.write(text)
    return list(texts)


def blanks_of(kit: str) -> list[str]:
    """The addresses that the kit's bench file needs."""
    return [name for name in _template(f"{kit}.toml").get_identifiers() if name != "module"]


def _template(name: str) -> Template:
    return Template(files(__name__).joinpath(name).read_text(encoding="utf-8"))
