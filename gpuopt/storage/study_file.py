"""The study.yaml of a run folder: the study as it was run, with paths that resolve from there."""

import io
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML
from ruamel.yaml.representer import SafeRepresenter

from gpuopt.loading.study import Study, as_written
from gpuopt.problem.deposit import block_file
from gpuopt.support.files import as_unicode

_LONGEST_IN_BRACES = 100  # characters


class _Representer(SafeRepresenter):
    """A long mapping gets a line for each key."""

    def represent_mapping(self, tag: Any, mapping: Any, flow_style: Any = None) -> Any:
        return super().represent_mapping(tag, mapping, False if len(str(mapping)) > _LONGEST_IN_BRACES else flow_style)


def write_study(study: Study, drafts: Path, folder: Path) -> None:
    """Write it into `drafts`, as it must be once those are moved to `folder`."""
    written = as_written(study.spec)
    for section, key, path in named_files(study, written):
        if (
            study.spec.minelib and key == "blocks"
        ):  # the import keeps them in the cache, which a stored run must outlive
            shutil.copyfile(path, drafts / "blocks.parquet")
            path = folder / "blocks.parquet"
        section[key] = _path_from(folder, path)
    writer = YAML(typ="safe", pure=True)
    writer.Representer, writer.width = _Representer, 2**30  # a key that is folded cannot be read back
    writer.sort_base_mapping_type_on_output = False  # type: ignore[assignment]
    writer.dump(written, text := io.StringIO())
    (drafts / "study.yaml").write_bytes(text.getvalue().encode())


def named_files(study: Study, written: dict[str, Any]) -> Iterator[tuple[dict[str, Any], str, Path]]:
    """Each file that the study reads, after the section of `written` and the key that name it."""
    places = [(written.get("departure"), "plan")]
    for name, mine in study.spec.mines.items():
        yield (own := written["mines"][name]), "blocks", block_file(study, mine)
        places += [(file, "blocks") for file in (*own.get("join", ()), own.get("estimate"), own.get("pushbacks"))]
        places += [(surface, "file") for surface in (own.get("topography"), *own.get("surveys", ()))]
        places += [(own, "precedence"), (own, "mined"), ((own.get("pushbacks") or {}).get("ramp"), "centre_lines")]
    yield from ((section, key, study.path(section[key])) for section, key in places if section and key in section)


def _path_from(folder: Path, path: Path) -> str:
    """Relative inside the folder and absolute outside it, so that the folder can be moved."""
    folder, path = folder.resolve(), path.resolve()
    return as_unicode((path.relative_to(folder) if path.is_relative_to(folder) else path).as_posix())
