"""The study.yaml of a run folder: the study as it was run, with paths that resolve from there."""

import io
import shutil
from pathlib import Path

from ruamel.yaml import YAML

from gpuopt.loading.study import Study, as_written
from gpuopt.problem.deposit import block_file
from gpuopt.support.files import as_unicode


def write_study(study: Study, drafts: Path, folder: Path) -> None:
    """Write it into `drafts`, as it must be once those are moved to `folder`."""
    written = as_written(study.spec)
    for name, mine in study.spec.mines.items():
        own, blocks = written["mines"][name], block_file(study, mine)
        if study.spec.minelib:  # the import keeps them in the cache, which a stored run must outlive
            shutil.copyfile(blocks, drafts / "blocks.parquet")
            blocks = folder / "blocks.parquet"
        own["blocks"] = _path_from(folder, blocks)
        others = [(file, "blocks") for file in (*own.get("join", ()), own.get("estimate"), own.get("pushbacks"))]
        others += [(surface, "file") for surface in (own.get("topography"), *own.get("surveys", ()))]
        for section, key in (*others, (own, "precedence"), (own, "mined")):
            if section and key in section:
                section[key] = _path_from(folder, study.path(section[key]))
    if departure := study.spec.departure:
        written["departure"]["plan"] = _path_from(folder, study.path(departure.plan))
    writer = YAML(typ="safe", pure=True)
    writer.sort_base_mapping_type_on_output = False  # type: ignore[assignment]
    writer.dump(written, text := io.StringIO())
    (drafts / "study.yaml").write_bytes(text.getvalue().encode())


def _path_from(folder: Path, path: Path) -> str:
    """Relative inside the folder and absolute outside it, so that the folder can be moved."""
    folder, path = folder.resolve(), path.resolve()
    return as_unicode((path.relative_to(folder) if path.is_relative_to(folder) else path).as_posix())
